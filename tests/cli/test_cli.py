import os
import subprocess
import sys
import sysconfig
import zipfile

import numpy as np
import pytest
from helpers import FIXED, ROOT, sets

import emu


def test_summary_leads_with_the_verdict(cli):
    reply = cli("run", *sets(FIXED))
    assert reply.out.startswith("It does not fit the 1 ms TTI: the network settled after")
    for words in (
        "Worst leakage",
        "Queueing and serialisation",
        "Retransmission",
        "Clock charged for compute: fixed",
    ):
        assert words in reply.out


def test_check_sets_the_exit_status(cli):
    assert cli("run", "--check", *sets(FIXED)).status == 3
    assert cli("run", "--check", "--set=deadline.tti=20ms", *sets(FIXED)).status == 0


def test_save_writes_the_arrays(cli):
    cli("run", "--save=run.npz")
    cli("solve", "--save=solve.npz")
    with np.load("run.npz") as run, np.load("solve.npz") as solve:
        assert np.array_equal(run["H"], solve["H"])
        assert run["H"].shape == (7, 21, 2, 4)
        assert run["Q"].shape == run["Q_deadline"].shape == solve["Q"].shape == (7, 21, 4, 4)
    assert "folder" in cli("run", "--save=no/run.npz").refusal


def test_show_prints_a_scenario_that_can_be_run(cli, tmp_path):
    changes = {"seed": 4, "x2.latency": "3.5us", "compute.scale": [1, 2, 3]}
    cli("run", "tiny", *sets(changes))
    shown = cli("show", 1).out
    (tmp_path / "again.toml").write_text(shown[shown.index("seed = 4") :])
    assert emu.load_scenario("again.toml") == emu.load_scenario("tiny", changes)
    assert "no run 7" in cli("show", 7).refusal
    assert "3.5 us" in cli("runs").out
    assert "tiny" in cli("scenarios").out


@pytest.mark.parametrize("command", [["--help"], ["query", "SELECT 1"], ["runs"]])
def test_light_commands_load_no_compiler(cli, command):
    cli("run", "tiny")
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "emu", *command], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert (done.returncode, "typer" in imported, imported & {"cvxpy", "numba"}) == (0, True, set())


def test_compilation_is_announced_and_cached(tmp_path):
    code = "import numpy, emu.kernels.hermitian as h; print(h.argmax(numpy.arange(3.0)))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    first, second = (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, env=environment)
        for _ in range(2)
    )
    assert (first.stdout, "Compiling" in first.stderr) == ("2\n", True)
    assert (second.stdout, second.stderr) == ("2\n", "")


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True
    )
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    assert (tmp_path / "site" / "emu" / "report" / "html" / "page.html").is_file()
    # -S keeps the editable install of the checkout off the path.
    path = os.pathsep.join([str(tmp_path / "site"), sysconfig.get_path("purelib")])
    done = subprocess.run(
        [sys.executable, "-S", "-m", "emu", "run", "tiny", *sets(FIXED)],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": path, "NUMBA_DISABLE_JIT": "1"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith("It fits"), done.stderr


@pytest.mark.parametrize(
    ("key", "value", "remedy"),
    [
        ("compute.time", "10us", "fixed"),
        ("mobility.speed", "9km/h", "ttis"),
        ("algorithm.lookahead", 2, "columns"),
    ],
)
def test_a_setting_without_effect_is_pointed_out(cli, key, value, remedy):
    for command in (
        ["run", f"--set={key}={value}"],
        ["sweep", f"--vary={key}={value}", "--seeds=1", "--jobs=1"],
    ):
        (notice,) = [
            line for line in cli(command[0], "tiny", *command[1:]).err.splitlines() if "no effect" in line
        ]
        assert key in notice
        assert remedy in notice
    assert "no effect" not in cli("run", "tiny", *sets(FIXED | {"compute.time": "10us"})).err


def test_the_api_takes_names_and_arrays_and_explains_mistakes(cli):
    assert emu.solve("tiny") == emu.solve(emu.load_scenario("tiny"))
    assert emu.load_scenario("tiny", {"compute.scale": np.ones(3)}).compute.scale == (1, 1, 1)
    emu.run("tiny", db="runs.db")
    with pytest.raises(emu.InputError, match="db="):
        emu.replay(emu.run("tiny").run_id)
    with pytest.raises(emu.InputError, match="file's name"):
        emu.load_scenario("tiny", {"channel.file": np.ones((3, 3, 2, 2))})


def test_a_size_that_a_file_overrules_is_pointed_out(cli):
    np.save("h.npy", np.full((2, 3, 1, 4), 0.02 + 0j))
    assert (
        "network.tps has no effect, since the files make it 2"
        in cli("run", *sets({"channel.file": "h.npy", "network.tps": 5})).err
    )
