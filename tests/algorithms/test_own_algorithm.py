import runpy

import numpy as np
import pytest
from helpers import FIXED, ROOT

import emu
from emu.algorithms import registry

EXAMPLE = ROOT / "analysis/examples/own_algorithm.py"


@pytest.fixture(autouse=True)
def fresh_registry(monkeypatch):
    monkeypatch.setattr(registry, "_registered", {})


def test_the_example_runs_is_timed_and_can_be_swept(cli):
    runpy.run_path(str(EXAMPLE))
    scenario = emu.load_scenario("paper", {"algorithm.name": "proportional", **FIXED})
    run = emu.run(scenario, db="runs.db")
    assert run.end_ns == 50_000 + (21 * 8 + 86) * 8 // 10 + 1 + 25_000 + 50_000
    assert run.payload_bytes == 42 * 21 * 8
    assert 0 < run.objective < run.reference_objective
    assert run.worst_leakage_ratio <= 1 + 1e-9
    assert emu.replay(1).fingerprint == run.fingerprint
    emu.sweep(scenario, {"x2.latency": "25us"}, seeds=1, jobs=2)
    assert emu.query("SELECT fingerprint FROM sweep_runs") == [{"fingerprint": run.fingerprint}]
    assert len(EXAMPLE.read_text().splitlines()) < 80


def test_an_entry_point_provides_an_algorithm(cli, tmp_path, monkeypatch):
    (tmp_path / "my_method.py").write_text(EXAMPLE.read_text())
    info = tmp_path / "my_method-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: my-method\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[emu.algorithms]\nmine = my_method:ProportionalSplit\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert cli("run", "--set=algorithm.name=mine", "--json").json["rounds"] == 2


@pytest.mark.parametrize("name", ["planted", "planted:Agent", "planted.py"])
def test_a_name_never_imports_code(cli, tmp_path, monkeypatch, name):
    (tmp_path / "planted.py").write_text("open('ran', 'w').close()")
    monkeypatch.syspath_prepend(tmp_path)
    assert "unknown" in cli("run", f"--set=algorithm.name={name}").refusal
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (emu.Step(1, send=[(9, np.zeros(1))]), "no link"),
        (emu.Step(1, wait=(9,)), "no link"),
        (emu.Step(0), "count up from 1"),
        (emu.Step(1), "count up from 1"),
        (emu.Step(1, np.full((3, 2, 2), np.nan)), "not finite"),
        (emu.Step(1, np.eye(2) / 6), "shape"),
    ],
)
def test_a_faulty_algorithm_fails_its_run_with_the_cause(cli, step, cause):
    emu.register_algorithm("faulty", type("Faulty", (emu.Agent,), {"step": lambda self, inbox: step}))
    scenario = emu.load_scenario("tiny", {"algorithm.name": "faulty"})
    assert cause in emu.run(scenario).failure
    emu.sweep(scenario, {}, seeds=1, jobs=1)
    assert cause in emu.query("SELECT failure FROM runs")[0]["failure"]


def test_built_in_names_are_protected():
    with pytest.raises(emu.InputError, match="built in"):
        emu.register_algorithm("dual", emu.Agent)
