import numpy as np
import pytest
from helpers import FIXED, outcome_of, rounds
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.network.transport.link import Link


def link_with(*faults):
    scenario = emu.load_scenario("paper", {"faults": list(faults)})
    return Link(0, 1, scenario.x2, 1, scenario.faults)


def test_an_outage_loses_exactly_the_packets_on_the_wire():
    down = {"kind": "link-down", "link": [1, 0], "at": "100us", "until": "200us"}
    assert link_with(down).transmit(69_280, 6720)[2] == []
    assert link_with(down).transmit(69_281, 6720)[2] == [4]
    assert link_with(down).transmit(199_999, 6720)[2] == [0]
    assert link_with(down).transmit(200_000, 6720)[2] == []
    assert link_with(down | {"link": [0, 2]}).transmit(150_000, 6720)[2] == ()


def test_a_burst_loses_packets_only_in_its_window():
    link = link_with({"kind": "loss-burst", "tp": 1, "at": "0us", "until": "2ms", "loss": 0.3})
    lost = [bool(link.transmit(1000 * k, 8)[2]) for k in range(4000)]
    assert np.mean(lost[:2000]) == pytest.approx(0.3, abs=0.04)
    assert not any(lost[2000:])


def test_traffic_leaves_a_share_of_the_link():
    link = link_with({"kind": "traffic", "at": "1us", "until": "11us", "load": 0.75})
    assert link.transmit(0, 6720)[:2] == (11_000 + 5720 - 1000 - 2500, 38_220)


def test_a_slowdown_stretches_the_part_of_a_step_inside_it():
    slow = [{"kind": "slowdown", "tp": 2, "at": "10us", "until": "70us", "factor": 3}]
    steps = outcome_of(FIXED | rounds(2) | {"faults": slow}).history.steps
    assert list(steps["end_ns"][steps["round"] == 1]) == [50_000] * 6 + [90_000]
    assert set((steps["end_ns"] - steps["start_ns"])[steps["round"] == 2]) == {50_000}


def test_sync_rides_out_an_outage_with_the_same_iterates():
    down = [{"kind": "link-down", "link": [0, 1], "at": "200us", "until": "5ms"}]
    calm, struck = (outcome_of(FIXED | rounds(20) | {"faults": faults}) for faults in ([], down))
    assert np.array_equal(calm.history.outputs.designs, struck.history.outputs.designs)
    assert struck.summary.retransmission_ns > 4_700_000


def test_a_crashed_tp_falls_silent():
    outcome = outcome_of(FIXED | {"faults": [{"kind": "crash", "tp": 2, "at": "500us"}]})
    history = outcome.history
    assert outcome.summary.verdict == "unconverged"
    assert not history.outputs_at_deadline.designs[2].any()
    assert history.messages["sent_ns"][history.messages["src"] == 2].max() < 500_000
    assert history.steps["end_ns"][history.steps["tp"] == 2].max() < 500_000


def test_a_crash_counts_within_the_tti_even_after_all_have_stopped():
    crash = {"kind": "crash", "tp": 2}
    early, late = (
        outcome_of(FIXED | {"faults": [crash | {"at": at}]}, "realtime").summary for at in ("1ms", "2ms")
    )
    assert (early.verdict, late.verdict) == ("unconverged", "fits")


START = st.integers(0, 600).map("{}us".format)
WINDOW = {"at": START, "tp": st.integers(0, 3)}
FAULT = st.one_of(
    st.fixed_dictionaries({"kind": st.just("crash"), **WINDOW}),
    *(
        st.fixed_dictionaries({"kind": st.just(kind), **WINDOW, **more}, optional={"until": st.just("700us")})
        for kind, more in {
            "link-down": {},
            "loss-burst": {"loss": st.floats(0, 1)},
            "traffic": {"load": st.floats(0, 0.99)},
            "slowdown": {"factor": st.floats(1, 50)},
        }.items()
    ),
)


@settings(max_examples=60)
@given(
    st.lists(FAULT, max_size=4),
    st.sampled_from(["dual", "columns", "central"]),
    st.sampled_from(["sync", "async"]),
)
def test_every_run_ends_with_a_verdict_and_columns_stays_safe(faults, name, schedule):
    changes = {"network.tps": 4, "x2.topology": "ring", "x2.max_retries": 20, "algorithm.max_rounds": 40}
    outcome = outcome_of(
        FIXED | changes | {"faults": faults, "algorithm.name": name, "algorithm.schedule": schedule}
    )
    assert outcome.summary.verdict in ("fits", "misses", "unconverged")
    assert min(outcome.history.critical_path()) >= 0
    assert name == "dual" or outcome.history.trace["worst_leakage"].max() <= 1 + 1e-9


def test_faults_are_stored_shown_replayed_and_drawn(cli, tmp_path):
    run = cli("run", "faults", "--json").json
    assert emu.query("SELECT kind, start_ns, end_ns, tp, other_tp, amount FROM faults LIMIT 2") == [
        {"kind": "link-down", "start_ns": 0, "end_ns": 300_000, "tp": 0, "other_tp": 1, "amount": None},
        {"kind": "slowdown", "start_ns": 0, "end_ns": 200_000, "tp": 3, "other_tp": None, "amount": 4},
    ]
    assert emu.query("SELECT count(*) AS n FROM messages WHERE lost AND src + dst != 1") == [{"n": 0}]
    assert cli("replay", 1, "--json").json == run
    shown = cli("show", 1).out
    (tmp_path / "again.toml").write_text(shown[shown.index("seed = 1\n") :])
    assert emu.load_scenario("again.toml") == emu.load_scenario("faults")
    cli("report", "--figures=figures", "--format=svg")
    assert "Link down" in next((tmp_path / "figures").glob("*timeline*")).read_text()


def test_a_sweep_with_faults_equals_single_runs(cli):
    emu.sweep(emu.load_scenario("faults", FIXED), {}, seeds=1, jobs=1)
    assert (
        emu.query("SELECT fingerprint FROM runs")[0]["fingerprint"]
        == outcome_of(FIXED, "faults").summary.fingerprint
    )


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ('{kind="flood", at="1us"}', "link-down"),
        ('{kind="crash", at="1us"}', "lacks tp"),
        ('{kind="crash", tp=9, at="1us"}', "0 to 6"),
        ('{kind="crash", tp=1, at=5}', "needs a unit"),
        ('{kind="link-down", at="2us", untill="3us"}', "did you mean until"),
        ('{kind="link-down", at="2us", until="1us"}', "later than"),
        ('{kind="link-down", at="2us", link=[1, 3]}', "lacks"),
        ('{kind="traffic", at="2us", load=1}', "0.999"),
    ],
)
def test_bad_faults_are_named(cli, fault, words):
    assert words in cli("run", "--set=x2.topology=ring", f"--set=faults=[{fault}]").refusal
