"""The parts of a summary, which the terminal and the HTML page both show."""

from collections.abc import Sequence
from typing import Literal, NamedTuple


class Table(NamedTuple):
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1


class Text(NamedTuple):
    text: str
    kind: Literal["plain", "heading", "quiet", "note"] = "plain"


Block = Table | Text
