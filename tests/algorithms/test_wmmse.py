import runpy

import numpy as np
import pytest
from helpers import DATA, FIXED, ROOT, agents_of, case_of, outcome_of, rounds
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.problems.outputs import Precoders
from emu.solvers.wmmse import state
from emu.solvers.wmmse.update import STEP_SIZE

NUMPY = runpy.run_path(str(ROOT / "analysis/benchmarks/numpy_wmmse.py"))
QUICK = FIXED | {"compute.time": "10us", "deadline.hold_rounds": 10**4}
objectives = pytest.mark.parametrize("objective", ["sum-rate", "fair"])


def outcome(changes):
    return outcome_of(QUICK | changes, "throughput")


@pytest.mark.parametrize(
    "sizes",
    [
        {},
        {"carrier.subbands": 3, "compute.cores": 2},
        {"network.tx_antennas": 11},
        {"network.tx_antennas": 32, "network.ues_per_tp": 1},
        {"network.rx_antennas": 3, "problem.streams": 3},
    ],
    ids=str,
)
@pytest.mark.parametrize(("max_gain_in_single", "rounding"), [(0, 1e-3), (state.MAX_GAIN_IN_SINGLE, 1e-2)])
def test_a_round_follows_the_equations(monkeypatch, sizes, max_gain_in_single, rounding):
    monkeypatch.setattr(state, "MAX_GAIN_IN_SINGLE", max_gain_in_single)
    changes = sizes | {
        "problem.objective": "sum-rate",
        "algorithm.local_updates": 1,
        "problem.max_power": "30dBm",
    }
    before, after = (outcome(changes | rounds(count)) for count in (5, 6))
    channel, old, new = (
        before.case.state.problem.channel,
        before.history.outputs.designs,
        after.history.outputs.designs,
    )
    parts = np.array([NUMPY["own_parts"](*pair) for pair in zip(channel, old, strict=True)])
    # The kernel's last step of mu is only of first order, so it can differ by a small part of the move.
    for tp in np.flatnonzero(old.any(axis=(1, 2, 3, 4))):
        expected = NUMPY["step"](channel[tp], old[tp], parts.sum(axis=0) - parts[tp], 1, STEP_SIZE)
        sent = old[tp].any(axis=2, keepdims=True) & new[tp].any(
            axis=2, keepdims=True
        )  # Muted ones come and go.
        assert (
            np.linalg.norm(sent * (new[tp] - expected)) < 0.15 * np.linalg.norm(expected - old[tp]) + rounding
        )


@objectives
def test_single_precision_ends_where_double_does(monkeypatch, objective):
    changes = [{"seed": seed, "problem.objective": objective} | rounds(12) for seed in range(8)]
    single = [outcome(each).summary.objective for each in changes]
    monkeypatch.setattr(state, "MAX_GAIN_IN_SINGLE", 0)
    assert single == pytest.approx([outcome(each).summary.objective for each in changes], rel=2e-3)


@objectives
@pytest.mark.parametrize("model", ["umi", "uma", "paper"])
def test_in_step_it_does_not_oscillate_and_stops_by_itself(model, objective):
    for seed in range(5):
        result = outcome({"channel.model": model, "problem.objective": objective, "seed": seed})
        values = result.history.trace["objective"]
        assert np.diff(values[3:]).min() > -5e-3 * values[-1]
        assert values[-1] > 0.9 * result.summary.reference_objective
        assert (result.history.unfinished, result.summary.rounds < 300) == ((), True)


@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 10**6),
            "network.tps": st.just(5),
            "problem.objective": st.sampled_from(["sum-rate", "fair"]),
            "problem.max_power": st.sampled_from(["10dBm", "44dBm", "60dBm"]),
            "algorithm.schedule": st.sampled_from(["sync", "async", "bounded"]),
            "x2.topology": st.sampled_from(["full", "2nn", "ring", "line", "star"]),
            "x2.latency": st.sampled_from(["0us", "25us", "2ms"]),
            "x2.loss": st.sampled_from([0, 0.2]),
            "compute.scale": st.lists(st.floats(0.5, 4), min_size=5, max_size=5),
        }
    )
)
def test_on_any_graph_and_schedule_it_ends_near_the_reference_within_its_power(changes):
    result = outcome(changes | {"algorithm.max_rounds": 5000})
    # Local optima differ: seed 5996 converged at 87 % even in step on a full mesh.
    assert result.summary.objective > 0.8 * result.summary.reference_objective
    assert (result.history.unfinished, result.summary.rounds < 5000) == ((), True)
    assert (abs(result.history.outputs.designs) ** 2).sum(axis=(2, 3, 4)).max() <= 1


def test_parts_add_up_along_a_tree():
    # Once nothing moves, every TP must see the same objective as the observer, whatever the graph.
    case = case_of({"x2.topology": "line", "algorithm.stop_gap": 1e-6}, "throughput")
    agents, inboxes = agents_of(case), [[] for _ in range(7)]
    for _ in range(150):
        steps = [agent.step(inbox) for agent, inbox in zip(agents, inboxes, strict=True)]
        sent = [dict(step.sealed_messages()) for step in steps]
        inboxes = [[(other, own[tp]) for other, own in enumerate(sent) if tp in own] for tp in range(7)]
    true = case.state.problem.score(Precoders(np.array([step.output for step in steps])))[0]
    assert [np.exp(agent.state.seen[0]) / np.log(2) for agent in agents] == pytest.approx(
        [true] * 7, rel=3e-3
    )


def test_the_first_output_needs_no_exchange_and_no_other_tps_fading(tmp_path):
    channel = np.load(DATA / "standard" / "umi.npy")[0].astype(complex)
    np.save(tmp_path / "a.npy", channel)
    channel[1:] = channel[1:, :, ::-1, ::-1]  # The long-term gains stay.
    np.save(tmp_path / "b.npy", channel)
    a, b = (
        agents_of(case_of({"channel.file": tmp_path / name}, "throughput"))[0].step([])
        for name in ("a.npy", "b.npy")
    )
    assert a.output.any()
    np.testing.assert_allclose(a.output, b.output, atol=1e-5)


def test_local_sends_nothing_and_serves_only_its_own_ues():
    result = outcome({"algorithm.name": "local"})
    assert result.summary.messages_sent == 0
    assert np.array_equal(
        result.delivery.service.serving.argmax(axis=0), result.case.state.plan.gains.argmax(axis=0)
    )
    assert 0.6 < result.summary.objective / result.summary.baseline_geomean_bps_hz < 1.1


@objectives
@pytest.mark.parametrize("topology", ["full", "line"])
def test_central_settles(objective, topology):
    changes = {
        "algorithm.name": "central",
        "problem.objective": objective,
        "x2.topology": topology,
        "x2.loss": 0.1,
    }
    assert outcome(changes | {"carrier.subbands": 2}).summary.settled_ns


def test_64_antennas_keep_precoders_and_work_in_42_directions():
    result = outcome({"network.tx_antennas": 64})
    assert result.summary.settled_ns
    assert result.history.outputs.designs.shape[-2:] == (64, 2)
    assert agents_of(result.case)[0].state.solver.directions == 42


def test_massive_runs():
    assert emu.run(emu.load_scenario("massive", FIXED | {"carrier.subbands": 2})).settled_ns
