import numpy as np
import pytest
from helpers import DATA, FIXED, case_of, score, sets

import emu
from emu.solvers.signal_reference import by_clarabel, by_columns

METHODS = ["dual", "columns", "central", "local", "tracking-admm"]


def run_of(changes):
    return emu.run(emu.load_scenario("paper", FIXED | {"algorithm.max_rounds": 60} | changes))


@pytest.mark.parametrize("name", METHODS)
def test_one_ue_gets_every_tps_best_beam(tmp_path, name):
    channel = np.load(DATA / "paper-0.npy")[:, :1]
    np.save(tmp_path / "h.npy", channel)
    run = run_of({"channel.file": tmp_path / "h.npy", "problem.alpha": 0, "algorithm.name": name})
    expected = (np.linalg.svd(channel, compute_uv=False)[..., 0] ** 2).sum()
    assert run.reference_objective == pytest.approx(expected, rel=1e-5)
    assert run.objective == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("name", METHODS)
def test_two_ues_with_one_channel_each_get_the_limit(tmp_path, name):
    np.save(tmp_path / "h.npy", np.repeat(np.load(DATA / "strong.npy")[:, :1], 2, axis=1))
    run = run_of({"channel.file": tmp_path / "h.npy", "problem.alpha": 0, "algorithm.name": name})
    assert run.reference_objective == pytest.approx(2e-4, rel=1e-5)
    assert run.verdict != "failed"


@pytest.mark.parametrize("source", ["paper", "tiny"])
@pytest.mark.parametrize("name", METHODS)
def test_a_power_limit_of_1e8_watts(source, name):
    changes = {"problem.max_power": "1e8W", "algorithm.name": name, "algorithm.max_rounds": 30}
    run = emu.run(emu.load_scenario(source, changes))
    assert run.verdict != "failed", run.failure
    ample = emu.solve(emu.load_scenario(source, {"problem.max_power": "1e4W"}))
    assert run.reference_objective == pytest.approx(ample.reference_objective, rel=1e-4)
    if name in ("columns", "central"):
        assert run.objective >= 0.95 * run.reference_objective
        assert score(run.arrays["H"], run.arrays["Q"], 0)[1] <= 1e-4 * (1 + 1e-6)


@pytest.mark.parametrize(("tx", "rx"), [(1, 1), (1, 4), (8, 1), (12, 2)])
def test_any_antenna_counts(tx, rx):
    changes = {"network.tps": 2, "network.tx_antennas": tx, "network.rx_antennas": rx, "problem.alpha": 1e-5}
    problem = case_of(changes).state.problem.parts[0]
    assert by_columns(problem).objective == pytest.approx(by_clarabel(problem).objective, rel=1e-4)
    assert run_of(changes | {"algorithm.name": "columns"}).settled_ns is not None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network.tps": 10**6}, "from 1 to 500"),
        ({"network.tps": 500, "network.ues_per_tp": 2000}, "2,000 allowed"),
        ({"network.tps": 500, "network.ues_per_tp": 4, "network.tx_antennas": 256}, "GiB"),
        ({"network.tps": 400, "network.ues_per_tp": 4}, "GiB"),
    ],
)
def test_too_large_a_network_is_refused_at_once(cli, changes, words):
    assert words in cli("run", *sets(changes)).refusal
