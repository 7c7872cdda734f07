from dataclasses import replace

import numpy as np
from helpers import case_of
from hypothesis import given, settings
from hypothesis import strategies as st

from emu.network import recording
from emu.runs.run import emulate_case
from emu.scenario.effects import TIMING as TIMING_EFFECT
from emu.scenario.keys import times_simply
from emu.study.shared_drop import Drop, Known

ITERATES = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 30),
        "network.tps": st.integers(1, 5),
        "network.ues_per_tp": st.just(2),
        "x2.topology": st.sampled_from(["full", "ring", "line", "star"]),
        "algorithm.name": st.sampled_from(["dual", "dual", "columns", "central", "local"]),
        "algorithm.consensus_steps": st.integers(1, 2),
        "algorithm.max_rounds": st.sampled_from([1, 7, 150]),
    }
)
TIMING = st.fixed_dictionaries(
    {
        "x2.latency": st.sampled_from(["0us", "3us", "50us", "2ms"]),
        "x2.bandwidth": st.sampled_from(["10Gbps", "34Mbps"]),
        "x2.loss": st.sampled_from([0, 0, 0, 0.1]),
        "x2.jitter": st.sampled_from(["0us", "0us", "0us", "20us"]),
        "transport.topology": st.sampled_from(
            ["dedicated", "dedicated", "dedicated", "switch", "ring", "tree"]
        ),
        "transport.host_delay": st.sampled_from(["0us", "1201ns"]),
        "transport.load": st.sampled_from([0, 0.4]),
        "transport.buffer": st.sampled_from([None, 3]),
        "transport.multicast": st.booleans(),
        "compute.model": st.sampled_from(["fixed", "measured"]),
        "compute.scale": st.sampled_from([0, 0.37, 1]),
        "deadline.tti": st.sampled_from(["50us", "1ms", "20ms"]),
        "deadline.hold_rounds": st.sampled_from([0, 3, 20]),
    }
)


@settings(max_examples=80)
@given(ITERATES, st.lists(TIMING, min_size=1, max_size=3))
def test_retiming_equals_a_full_run_with_the_same_step_times(iterates, timings):
    drop = Drop(case_of(iterates), Known())
    for timing in timings:
        case = case_of(iterates | timing)
        retimed = drop.run(case.scenario)
        full = emulate_case(case, drop.benchmarks, drop.known().step_times)
        assert replace(retimed.summary, recovery_ns=0) == replace(full.summary, recovery_ns=0)
        assert retimed.history.ports == full.history.ports
        assert np.array_equal(retimed.history.trace, full.history.trace)
        for name in ("outputs", "outputs_at_deadline"):
            one, other = (vars(getattr(each.history, name)).values() for each in (retimed, full))
            assert all(map(np.array_equal, one, other))


def test_a_recording_too_large_for_memory_gives_way_to_full_runs(monkeypatch):
    case = case_of({"compute.model": "fixed"})
    expected = Drop(case, Known()).run(case.scenario).summary
    monkeypatch.setattr(recording, "MAX_BYTES", 10_000)
    drop = Drop(case, Known())
    assert drop.run(case.scenario).summary == expected
    assert not drop.known().step_times


def test_a_timing_key_is_left_to_simpy_unless_it_declares_that_the_compiled_loops_model_it():
    assert not TIMING_EFFECT.compiled
    for changes in ({"x2.jitter": "1us"}, {"x2.loss": 0.1}, {"transport.topology": "ring"}):
        assert not times_simply(case_of(changes).scenario)
    for changes in ({"x2.latency": "1ms", "compute.scale": 2}, {"transport.load": 0.5, "x2.max_retries": 1}):
        assert times_simply(case_of(changes).scenario)
