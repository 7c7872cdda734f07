"""Which way kernels run, and that both ways agree."""

import json
import re
from pathlib import Path

import pytest
from helpers import ROOT

import emu
from emu.kernels.jit import choice
from emu.version import VERSION


@pytest.fixture
def undecided(monkeypatch):
    monkeypatch.delenv("EMU_LOADER", raising=False)
    monkeypatch.setattr(choice, "_reason_for_public_api", choice._reason_for_public_api.__wrapped__)


def test_the_tested_versions_are_those_that_the_tests_run_on():
    (lowest,) = re.findall(r'"numba>=([\d.]+)"', (ROOT / "pyproject.toml").read_text())
    (pinned,) = re.findall(r"numba==(.+)", (ROOT / "constraints.txt").read_text())
    assert (".".join([*lowest.split("."), "0"][:3]), pinned) == choice.TESTED_NUMBA


@pytest.mark.parametrize("flags", [("--version", "--verbose"), ("--verbose", "--version")])
def test_the_verbose_version_names_the_loader(cli, undecided, flags):
    assert cli(*flags).out.startswith(f"emu {VERSION}\nKernels run through emu's own loader")


def test_verbose_needs_version(cli):
    assert "only with --version" in cli("--verbose", "scenarios").refusal


@pytest.mark.parametrize(
    ("target", "value", "reason"),
    [
        ("platform.machine", "arm64", "not on linux arm64"),
        ("emu.kernels.jit.choice.version_of", "0.99.0", "not with 0.99.0"),
    ],
)
def test_what_is_not_tested_gets_the_public_api(cli, undecided, monkeypatch, target, value, reason):
    monkeypatch.setattr(target, lambda *_: value)
    assert re.search(f"Numba's public API, because .*{reason}", cli("--version", "--verbose").out)


def test_an_unknown_loader_is_refused(cli, undecided, monkeypatch):
    monkeypatch.setenv("EMU_LOADER", "fast")
    assert "set it to numba" in cli("--version", "--verbose").refusal


def test_kernels_run_although_the_own_compiler_crashes(python, tmp_path):
    Path("sitecustomize.py").write_text(
        "import os, sys\n"
        "sys.addaudithook(lambda event, args: event == 'import' and args[0] == 'emu.kernels.jit.compiler'"
        " and os._exit(139))"
    )
    script = (
        "from emu.kernels.jit import choice, kernel\n"
        "print(kernel(lambda x: x * 21)(2), choice.describe_choice())"
    )
    said = python("-c", script, PYTHONPATH=f"{tmp_path}:{ROOT}", EMU_LOADER="").stdout
    assert re.match(r"42 .*public API, because .* failed its self-test \(exit status 139\)", said)


RUNS = [
    ("tiny", {}),
    ("umi", {}),
    ("realtime", {}),
    ("throughput", {}),
]


@pytest.mark.slow
def test_the_public_api_gives_the_same_runs(python):
    runs = [(source, changes | {"compute.model": "counted"}) for source, changes in RUNS]
    script = (
        "import emu, json, sys\n"
        f"print(json.dumps([emu.run(emu.load_scenario(*run)).figures() for run in {runs}]))\n"
        "assert 'emu.kernels.jit.compiler' not in sys.modules"
    )
    expected = [emu.run(emu.load_scenario(*run)).figures() for run in runs]
    for found, figures in zip(
        json.loads(python("-c", script, EMU_LOADER="numba").stdout), expected, strict=True
    ):
        for name in ("fingerprint", "compute_ns"):
            assert found[name] == figures[name]
