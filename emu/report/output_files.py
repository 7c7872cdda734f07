"""The files that a report may write."""

from dataclasses import dataclass
from pathlib import Path

from emu.errors import EmuError, InputError

FORMATS = ("png", "pdf", "svg")
_SUFFIXES = ("html", "htm", *FORMATS)
_SQLITE_HEADER = b"SQLite format 3\0"


@dataclass(frozen=True)
class Targets:
    """Where a report goes. Making one checks the names, and touches nothing."""

    out: Path
    figures: Path | None
    form: str | None

    def __post_init__(self) -> None:
        if self.form not in (None, *FORMATS):
            raise InputError(f"there is no figure format {self.form!r}; use png, pdf or svg")
        check_file(self.out)
        if not self.out.absolute().parent.is_dir():
            raise InputError(
                f"cannot write {self.out}: its folder does not exist; create it, or change --out"
            )
        if self.figures is None:
            if self.form not in (None, self.single_form):
                raise InputError(
                    f"--format {self.form} applies to --figures; add --figures DIR, "
                    f"or use --out figure.{self.form} for the main figure alone"
                )
            return
        for folder in (self.figures, *self.figures.parents):
            if (folder.exists() and not folder.is_dir()) or folder.resolve() == self.out.resolve():
                raise InputError(f"cannot put figures in {self.figures}: {folder} is a file; name a folder")

    @property
    def single_form(self) -> str | None:
        """The format of `out`, if it is a figure and not a page."""
        return _suffix(self.out) if _suffix(self.out) in FORMATS else None


def check_file(path: Path) -> None:
    """Refuse a name that a report cannot have, and a file that holds a database whatever its name."""
    if path.exists() and not path.is_file():
        raise InputError(f"cannot write {path}: it is no ordinary file; name one, such as report.html")
    if _suffix(path) not in _SUFFIXES:
        raise InputError(f"cannot write a report to {path}; name a .html, .png, .pdf or .svg file")
    if _suffix(path.resolve()) not in _SUFFIXES:
        raise InputError(
            f"writing {path} would overwrite {path.resolve()}, its link's target; choose another name"
        )
    if path.exists():
        with path.open("rb") as file:
            if file.read(len(_SQLITE_HEADER)) == _SQLITE_HEADER:
                raise InputError(f"writing {path} would overwrite a database; choose another name")


def write_files(contents: dict[Path, bytes]) -> None:
    for path in contents:
        check_file(path)
    for path, content in contents.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
        except OSError as error:
            raise EmuError(
                f"cannot write {path}: {error.strerror}; check the disk's free space and the permissions"
            ) from None


def _suffix(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")
