import networkx as nx
import numpy as np
import pytest
from helpers import FIXED, case_of, history_of, outcome_of, rounds, score

import emu
from emu.algorithms.agent import Agent, Step
from emu.network.compute import Stopwatch
from emu.network.emulation import ClusterSetup, Emulation
from emu.network.observer import Observer
from emu.network.transport.wiring import Wiring
from emu.runs.agents import observed
from emu.runs.benchmark_designs import Benchmarks
from emu.runs.result import judge
from emu.solvers.reference import solve_reference


class Scripted(Agent):
    """Outputs given multiples of the optimum, one in each round."""

    def __init__(self, optimum, factors):
        self.script = iter([Step(n + 1, optimum * factor) for n, factor in enumerate(factors)])

    def step(self, inbox):
        return next(self.script)


def play(factors, tti="1ms", hold=2):
    changes = {"compute.time": "0.1ms", "deadline.tti": tti, "deadline.hold_rounds": hold, **FIXED}
    case = case_of(changes)
    reference = solve_reference(case.state.problem)
    processors = [
        Stopwatch(Scripted(optimum, factors), len(factors)) for optimum in reference.outputs.designs[:, 0]
    ]
    observer = Observer(*observed(case, case.state), reference.objective, case.scenario.deadline)
    return judge(case, Benchmarks.of(case.state), history_of(case, processors, observer)).summary


def test_settling_exactly_on_the_deadline_fits():
    factors = [0.5] * 9 + [1] * 5
    on_time, late = play(factors), play(factors, tti="999999ns")
    assert (on_time.verdict, on_time.settled_ns, on_time.settled_round) == ("fits", 1_000_000, 10)
    assert on_time.deadline_objective == pytest.approx(on_time.reference_objective)
    assert (late.verdict, late.settled_ns) == ("misses", 1_000_000)
    assert late.deadline_objective == pytest.approx(late.reference_objective / 2)


def test_leaving_tolerance_restarts_the_settling():
    run = play([1, 1, 1, 1, 0.94, 0.96] + [1] * 20)
    assert (run.settled_ns, run.end_ns, run.rounds) == (600_000, 1_000_000, 10)


def test_a_run_goes_on_past_the_tti_until_tolerance_has_held():
    run = play([0.5] * 14 + [1] * 20, hold=5)
    assert (run.verdict, run.settled_round, run.rounds, run.end_ns) == ("misses", 15, 20, 2_000_000)


def test_never_settling_is_unconverged():
    run = play([1, 1, 0.5])
    assert (run.verdict, run.settled_ns, run.settled_round, run.end_ns) == (
        "unconverged",
        None,
        None,
        300_000,
    )


def test_an_output_above_the_power_limit_is_an_error():
    with pytest.raises(emu.EmuError, match="power limit"):
        play([50])


def test_a_silent_optimum_is_idle(cli):
    assert cli("run", "--set=network.sector_radius=250m", "--json").json["verdict"] == "idle"
    assert "transmit nothing" in cli("show", 1).out
    assert cli("replay", 1, "--json").json["verdict"] == "idle"


def test_reported_scores_are_those_of_the_saved_outputs():
    run = emu.run(emu.load_scenario("paper", FIXED))
    for name, expected in (
        ("Q", (run.objective, run.worst_leakage_ratio * 1e-4)),
        ("Q_deadline", (run.deadline_objective, run.deadline_worst_leakage_ratio * 1e-4)),
    ):
        assert score(run.arrays["H"], run.arrays[name], 2.5e-4) == pytest.approx(expected)


def test_critical_path_equals_the_closed_form():
    run = outcome_of(FIXED | {"compute.scale": 2}).summary
    n = run.settled_round
    path = (run.compute_ns, run.queueing_ns, run.propagation_ns, run.retransmission_ns)
    assert path == (n * 100_000, (n - 1) * 5720, (n - 1) * 25_000, 0)


def test_loss_shows_as_retransmission_on_the_critical_path():
    run = outcome_of(FIXED | {"x2.loss": 0.05}).summary
    assert run.compute_ns == run.settled_round * 50_000
    assert 0 < run.retransmission_ns < run.settled_ns


@pytest.mark.parametrize(
    ("solver", "clock"), [("fast", "thread CPU time"), ("clarabel", "Clarabel solve time")]
)
def test_steps_last_scale_times_their_measured_time(solver, clock):
    outcome = outcome_of({"compute.scale": [1, 2, 0.5], "compute.solver": solver, **rounds(5)}, "tiny")
    steps = outcome.history.steps
    expected = np.rint(steps["measured_ns"] * np.array([1, 2, 0.5])[steps["tp"]])
    assert list(steps["end_ns"] - steps["start_ns"]) == list(expected)
    assert steps["measured_ns"].min() > 0
    assert outcome.summary.clock == clock


class Relay(Agent):
    """TP 0 sends to host 7, and transmits once that has answered."""

    def __init__(self, host, design, gives_output=False):
        self.steps = iter(
            {
                0: [Step(1, send=[(7, np.zeros(1))], wait=(7,)), Step(2, design, done=True)],
                7: [
                    Step(1, wait=(0,)),
                    Step(2, design if gives_output else None, [(0, np.zeros(1))], done=True),
                ],
            }.get(host, [Step(1, design, done=True)])
        )

    def step(self, inbox):
        return next(self.steps)


def test_a_host_without_a_radio_computes_and_sends_but_cannot_transmit():
    case, graph = (
        case_of({"compute.time": "100us", "x2.bandwidth": "1000Tbps", **FIXED}),
        nx.star_graph([7, *range(7)]),
    )
    reference = solve_reference(case.state.problem)

    def history(gives_output):
        designs = reference.outputs.designs[:, 0]
        setup = ClusterSetup(
            [Stopwatch(Relay(host, designs[host % 7], gives_output), 9) for host in range(8)]
        )
        observer = Observer(*observed(case, case.state), reference.objective, case.scenario.deadline)
        return Emulation(case.scenario, graph, Wiring(graph, 8)).run(lambda _: setup, observer)

    last = history(False).trace[-1]
    assert (last["time_ns"], last["objective"]) == (
        3 * 100_000 + 2 * 25_001,
        pytest.approx(reference.objective),
    )
    with pytest.raises(emu.EmuError, match="host 7 has no radio"):
        history(True)
