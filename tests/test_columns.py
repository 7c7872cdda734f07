import numpy as np
import pytest
from helpers import DATA, FIXED, case_of, link_rates, outcome_of, score, table
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.runs.agents import make_agents

OPTIMA = [row for row in table("optima.csv") if not row["fronthaul_capacity"]]
PROTOCOLS = [{}, {"algorithm.master": "coordinator"}, {"algorithm.schedule": "async"}]
protocols = pytest.mark.parametrize("protocol", PROTOCOLS, ids=["everywhere", "coordinator", "async"])


def run_of(changes):
    return emu.run(emu.load_scenario("realtime", FIXED | changes))


@protocols
@pytest.mark.parametrize("row", OPTIMA, ids=lambda row: f"{row['channel']}-{row['alpha']}")
def test_tps_stop_by_themselves_within_the_gap_of_the_known_optimum(row, protocol):
    run = run_of(
        {"channel.file": DATA / row["channel"], "problem.alpha": row["alpha"], "deadline.tti": "1s"}
        | protocol
    )
    objective, leakage = score(run.arrays["H"], run.arrays["Q"], float(row["alpha"]))
    assert objective >= 0.99 * float(row["objective_w"])
    assert leakage <= 1e-4 * (1 + 1e-9)
    assert run.rounds < 200
    assert run.end_ns < run.tti_ns


@settings(max_examples=120)
@given(
    st.sampled_from(PROTOCOLS),
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 10**6),
            "network.tps": st.just(5),
            "network.sector_radius": st.sampled_from(["5m", "10m"]),
            "problem.alpha": st.sampled_from([0, 2.5e-4]),
            "x2.topology": st.sampled_from(["full", "2nn", "ring", "line", "star"]),
            "x2.loss": st.sampled_from([0, 0.1, 0.5]),
            "x2.jitter": st.sampled_from(["0us", "300us"]),
            "compute.scale": st.lists(st.floats(0.1, 30), min_size=5, max_size=5),
            "algorithm.float_bits": st.sampled_from([32, 64]),
            "algorithm.lookahead": st.sampled_from([0, 7]),
        }
    ),
)
def test_no_instant_is_unsafe_and_every_run_settles(protocol, changes):
    outcome = outcome_of(FIXED | protocol | changes, "realtime")
    assert outcome.history.trace["worst_leakage"].max() <= 1 + 1e-9
    assert outcome.summary.verdict in ("fits", "misses", "idle")


@protocols
@pytest.mark.parametrize("seed", range(6))
def test_runs_stay_safe_when_messages_are_given_up(protocol, seed):
    changes = {
        "seed": seed,
        "x2.loss": 0.1,
        "x2.max_retries": 0,
        "problem.alpha": 0,
        "algorithm.lookahead": 0,
    }
    assert outcome_of(FIXED | protocol | changes, "realtime").history.trace["worst_leakage"].max() <= 1 + 1e-9


@protocols
def test_a_tp_that_hears_nothing_keeps_to_an_equal_share(protocol):
    run = run_of({"channel.file": DATA / "paper-0.npy", "x2.loss": 1} | protocol)
    shares = [score(run.arrays["H"][q : q + 1], run.arrays["Q"][q : q + 1], 0)[1] for q in range(7)]
    assert max(shares) <= 1e-4 / 7 * (1 + 1e-9)
    assert run.objective > 0.8 * 3.203920e-3
    assert run.messages_delivered == 0


@protocols
@pytest.mark.parametrize("name", ["paper-0.npy", "paper-1.npy", "paper-2.npy", "paper-3.npy"])
def test_fronthaul_limits(name, protocol):
    (known,) = [
        row for row in table("optima.csv") if (row["channel"], row["fronthaul_capacity"]) == (name, "2")
    ]
    run = run_of(
        {"channel.file": DATA / name, "problem.fronthaul_capacity": 2, "deadline.gap": 0.05} | protocol
    )
    assert run.objective >= 0.95 * float(known["objective_w"])
    assert link_rates(run.arrays["H"], run.arrays["Q"]).sum(axis=1).max() <= 2 * 1.05


def test_the_first_solve_overlaps_the_second_exchange():
    # Begin, a latency, leave, a latency, merge. The fallback and the LP are done while messages travel.
    links = {"x2.latency": "200us", "x2.bandwidth": "1000Gbps", "compute.time": "100us"}
    run = run_of({"channel.file": DATA / "paper-0.npy"} | links)
    assert run.settled_ns == pytest.approx(3 * 100_000 + 2 * 200_000, abs=1_000)


def test_tps_that_do_not_compete_never_fall_silent():
    weak = {"channel.file": DATA / "paper-0.npy", "problem.alpha": 0, "problem.leakage_limit": "1W"}
    objective = outcome_of(FIXED | weak, "realtime").history.trace["objective"]
    assert objective[-1] > 0
    assert np.diff(objective).min() >= -0.01 * objective[-1]


@protocols
def test_one_tp_alone(protocol):
    assert run_of({"network.tps": 1} | protocol).verdict == "fits"


def test_32_bit_messages_are_half_the_size():
    first = [outcome_of({"algorithm.float_bits": bits}, "realtime").history.messages for bits in (32, 64)]
    sizes = [sorted(messages["payload_bytes"][messages["round"] == 1]) for messages in first]
    assert [2 * size for size in sizes[0]] == sizes[1]


def test_a_first_message_depends_on_no_other_tps_channel(tmp_path):
    channel = np.load(DATA / "paper-0.npy")
    np.save(tmp_path / "a.npy", channel)
    np.save(tmp_path / "b.npy", channel * np.array([1, 2, 2, 2, 2, 2, 2])[:, None, None, None])
    a, b = (
        make_agents(case_of({"channel.file": tmp_path / name}, "realtime"))[0].step([])
        for name in ("a.npy", "b.npy")
    )
    assert np.array_equal(a.send[0][1], b.send[0][1])


@pytest.mark.parametrize("protocol", PROTOCOLS[:2])
def test_sweeps_and_replay_agree_with_single_runs(cli, protocol):
    changes = FIXED | protocol | {"x2.topology": "ring"}
    emu.sweep(emu.load_scenario("realtime", changes), {"x2.latency": "0us,300us"}, seeds=2, jobs=1)
    for row in emu.query("SELECT * FROM runs"):
        single = run_of(changes | {"seed": row["seed"], "x2.latency": f"{row['latency_ns']}ns"})
        assert single.fingerprint == row["fingerprint"] == emu.replay(row["id"]).fingerprint


def test_a_master_everywhere_needs_sync(cli):
    assert (
        "sync"
        in cli(
            "run", "realtime", "--set=algorithm.master=everywhere", "--set=algorithm.schedule=async"
        ).refusal
    )
