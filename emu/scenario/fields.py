"""Building blocks for declaring a setting once, with its unit, range and help."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, GetCoreSchemaHandler
from pydantic_core import core_schema

from emu.scenario.units import TIME, Dimension, split


class Section(BaseModel):
    """A table of a scenario file. A field's docstring is its help."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", validate_default=True, use_attribute_docstrings=True
    )

    @classmethod
    def rule(cls, name: str) -> "Rule":
        return next(item for item in cls.model_fields[name].metadata if isinstance(item, Rule))


class Rule:
    """An annotation that reads a setting's value and can say what it allows."""

    def read(self, given: Any) -> Any:
        """Return the value to hold, or raise a ValueError that continues the phrase "KEY = VALUE"."""
        raise NotImplementedError

    def write(self, value: Any) -> Any:
        """Return the form of `value` that a scenario file would have."""
        return value

    def allowed(self) -> str:
        raise NotImplementedError

    def inner(self) -> "Rule":
        """Return the rule for a value that is not left out."""
        return self

    def refusal(self) -> ValueError:
        return ValueError(f"is not allowed; it must be {self.allowed()}")

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        return core_schema.no_info_plain_validator_function(
            self.read, serialization=core_schema.plain_serializer_function_ser_schema(self.write)
        )


@dataclass(frozen=True)
class Quantity(Rule):
    """A value with a unit, between two bounds."""

    dimension: Dimension
    low: str
    high: str

    def read(self, given: Any) -> float:
        value = self.dimension.parse(given)
        if not self.dimension.parse(self.low) <= value <= self.dimension.parse(self.high):
            raise self.refusal()
        return value

    def write(self, value: float) -> str:
        return self.dimension.write(value)

    def allowed(self) -> str:
        names = f", or one of {', '.join(self.dimension.presets)}" if self.dimension.presets else ""
        return f"a {self.dimension.name} from {self.low} to {self.high}{names}"


@dataclass(frozen=True)
class Number(Rule):
    """A plain number between two bounds."""

    low: float
    high: float
    whole: bool = False
    unit: str = ""

    def read(self, given: Any) -> float:
        parts = split(str(given))
        if parts is None or parts[1]:
            raise self.refusal()
        number = parts[0]
        if self.whole and number != int(number):
            raise self.refusal()
        value = int(number) if self.whole else float(number)
        if not self.low <= value <= self.high:
            raise self.refusal()
        return value

    def allowed(self) -> str:
        if self.whole:
            return f"a whole number from {self.low} to {self.high}"
        return f"a number from {self.low:g} to {self.high:g} {self.unit}".rstrip()


@dataclass(frozen=True)
class PerTp(Rule):
    """One value for all TPs, or a list with one for each."""

    each: Rule

    def read(self, given: Any) -> Any:
        if isinstance(given, str) and "," in given:
            given = given.split(",")
        if isinstance(given, list | tuple):
            return tuple(self.each.read(item) for item in given)
        return self.each.read(given)

    def write(self, value: Any) -> Any:
        return list(value) if isinstance(value, tuple) else value

    def allowed(self) -> str:
        return f"{self.each.allowed()}, or a list with one for each TP"


@dataclass(frozen=True)
class Maybe(Rule):
    """A setting that may be left out, or cleared with "none"."""

    rule: Rule

    def read(self, given: Any) -> Any:
        return None if str(given).lower() == "none" else self.rule.read(given)

    def write(self, value: Any) -> Any:
        return None if value is None else self.rule.write(value)

    def allowed(self) -> str:
        return self.rule.allowed()

    def inner(self) -> Rule:
        return self.rule


class Choice(Rule):
    """One of a few words."""

    def __init__(self, *words: str) -> None:
        self.words = words

    def read(self, given: Any) -> str:
        word = str(given).strip().lower()
        if word not in self.words:
            raise self.refusal()
        return word

    def allowed(self) -> str:
        return f"one of {', '.join(self.words)}"


class WholeChoice(Choice):
    def read(self, given: Any) -> Any:
        return int(super().read(given))


class Switch(Choice):
    def read(self, given: Any) -> Any:
        return super().read(given) == "true"


@dataclass(frozen=True)
class Text(Rule):
    """Free text. With `path`, a file name, which a scenario file gives relative to itself."""

    what: str
    path: bool = False

    def read(self, given: Any) -> str:
        if isinstance(given, bool | list | dict) or not str(given).strip() or "\0" in str(given):
            raise self.refusal()
        return str(given)

    def names_file(self, given: str) -> bool:
        return self.path and given.lower() != "none"

    def allowed(self) -> str:
        return self.what


class Point(Rule):
    """Two coordinates."""

    def read(self, given: Any) -> tuple[float, ...]:
        parts = given.split(",") if isinstance(given, str) else given
        if not isinstance(parts, list | tuple) or len(parts) != 2:
            raise self.refusal()
        try:
            return tuple(Number(-1e8, 1e8).read(part) for part in parts)
        except ValueError:
            raise self.refusal() from None

    def write(self, value: tuple[float, ...]) -> list[float]:
        return list(value)

    def allowed(self) -> str:
        return "[latitude, longitude], or [x, y] in metres"


Duration = Annotated[int, Quantity(TIME, "0s", "100s")]
File = Annotated[str | None, Maybe(Text("a file name", path=True))]


def default(text: str) -> Any:
    """Declare a default as a scenario file would write it."""
    return Field(default=text)
