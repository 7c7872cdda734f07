import json
from typing import NamedTuple

import pytest
from hypothesis import settings

from emu.cli.main import main
from emu.notices import forget_notices

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


class Reply(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    @property
    def refusal(self):
        """The one line, after any notices, of a command that was refused as bad input."""
        assert self.status == 2, self.out + self.err
        (line,) = [line for line in self.err.splitlines() if line.startswith("Error: ")]
        assert self.err.endswith(f"{line}\n")
        return line


@pytest.fixture(autouse=True)
def _fresh_notices():
    forget_notices()


@pytest.fixture
def cli(tmp_path, monkeypatch, capsys):
    """Run `emu` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("EMU_TRACEBACK", raising=False)

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Reply(stop.value.code, *capsys.readouterr())

    return call
