"""The versions of emu and of the packages that it runs on."""

import re
from functools import cache
from importlib.machinery import PathFinder
from pathlib import Path

VERSION = "0.3.0"


@cache
def version_of(package: str) -> str:
    """Read the version off the name of the folder of metadata, which is far quicker than parsing it."""
    spec = PathFinder.find_spec(package)
    folders = (
        list(Path(spec.origin).parents[1].glob(f"{package}-*.dist-info")) if spec and spec.origin else []
    )
    if len(folders) == 1:
        return re.sub(r"^.*?-|\.dist-info$", "", folders[0].name)
    from importlib.metadata import version

    return version(package)
