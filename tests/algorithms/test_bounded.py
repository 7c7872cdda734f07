import numpy as np
import pytest
from helpers import DATA, FIXED, outcome_of, rounds
from hypothesis import given, settings
from hypothesis import strategies as st

import emu

BOUNDED = FIXED | {"algorithm.schedule": "bounded"}


@settings(max_examples=40)
@given(
    st.fixed_dictionaries(
        {
            "seed": st.integers(0, 1000),
            "network.tps": st.just(4),
            "problem.alpha": st.just(0),
            "algorithm.max_lead": st.integers(0, 4),
            "x2.topology": st.sampled_from(["full", "ring", "line", "star"]),
            "x2.latency": st.sampled_from(["0us", "25us", "2ms"]),
            "x2.loss": st.sampled_from([0, 0.3]),
            "x2.jitter": st.sampled_from(["0us", "300us"]),
            "compute.scale": st.lists(st.floats(0.1, 30), min_size=4, max_size=4),
        }
    )
)
def test_no_tp_gets_further_ahead_than_the_lead_and_all_finish(changes):
    outcome = outcome_of(BOUNDED | rounds(25) | changes, "tiny")
    steps, lead = outcome.history.steps, changes["algorithm.max_lead"]
    own = [steps[steps["tp"] == tp] for tp in range(4)]
    assert [len(each) for each in own] == [25] * 4
    latency = outcome.case.scenario.x2.latency
    for a, b in outcome.case.backhaul.graph.to_directed().edges:
        # Step k follows k messages out, so it needs k - lead messages in.
        assert (own[a]["start_ns"][lead + 1 :] >= own[b]["end_ns"][: 24 - lead] + latency).all()


@pytest.mark.parametrize("lead", [0, 1, 3])
def test_a_latency_holds_one_step_more_than_the_lead(lead):
    links = {"x2.latency": "1ms", "x2.bandwidth": "1000000Tbps", "algorithm.max_lead": lead}
    steps = outcome_of(BOUNDED | rounds(12) | links, "tiny").history.steps
    bursts, within = np.divmod(np.arange(12), lead + 1)
    assert list(steps["start_ns"][steps["tp"] == 0]) == list(bursts * 1_050_001 + within * 50_000)


def test_rounds_are_not_burnt_while_messages_travel():
    far = {"x2.latency": "2ms", "compute.time": "5us", "algorithm.max_rounds": 300}
    far |= {"channel.file": DATA / "paper-0.npy"}
    assert outcome_of(BOUNDED | far).summary.verdict == "misses"
    assert outcome_of(BOUNDED | far | {"algorithm.schedule": "async"}).summary.verdict == "unconverged"


@pytest.mark.parametrize("name", ["tracking-admm", "columns", "central", "local"])
def test_other_methods_run_under_it_and_replay(name, tmp_path):
    changes = {"algorithm.name": name, "x2.loss": 0.1, "x2.topology": "line", "algorithm.max_rounds": 300}
    run = emu.run(emu.load_scenario("tiny", BOUNDED | changes), db=tmp_path / "a.db")
    assert run.objective >= (0.3 if name == "local" else 0.95) * run.reference_objective
    assert emu.replay(run.run_id, db=tmp_path / "a.db").fingerprint == run.fingerprint
