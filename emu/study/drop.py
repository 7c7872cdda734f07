"""Many runs on one drop, with its reference solved once and, under `sync`, its iterates computed once."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from emu.network.compute import Stopwatch
from emu.network.retime import Retimer
from emu.network.tape import NotRecordable, Tape
from emu.runs.agents import make_agents
from emu.runs.case import Case
from emu.runs.result import Outcome, judge
from emu.runs.run import emulate_case
from emu.scenario.files import load_scenario
from emu.scenario.settings import Scenario
from emu.solvers.reference import solve_reference


@dataclass(frozen=True)
class Known:
    """What earlier work on a drop has found."""

    reference_objective: float | None = None
    step_times: Sequence[Sequence[int]] = ()


class Drop:
    def __init__(self, case: Case, known: Known) -> None:
        self._case = case
        self.reference_objective = (
            solve_reference(case.problem).objective
            if known.reference_objective is None
            else known.reference_objective
        )
        self._recording: tuple[Tape, Retimer] | None = None
        settings = case.scenario.algorithm
        if settings.schedule == "sync" and self.reference_objective > 0:
            tape = Tape(
                case.graph,
                [Stopwatch(agent, settings.max_rounds) for agent in make_agents(case)],
                known.step_times,
            )
            self._recording = tape, Retimer(tape, case.problem, case.graph, self.reference_objective)

    def known(self) -> Known:
        return Known(self.reference_objective, self._recording[0].step_times() if self._recording else ())

    def run(self, scenario: Scenario) -> Outcome:
        """Run a scenario that has this drop's `drop_key` and `iterates_key`."""
        case = self._case.retimed(scenario)
        if self._recording:
            try:
                return judge(case, self.reference_objective, self._recording[1].history(scenario))
            except NotRecordable:
                self._recording = None
        return emulate_case(case, self.reference_objective)


def warm_up(scenarios: Iterable[Scenario]) -> None:
    """Compile or load the kernels of these scenarios once, for all workers."""
    for name, limited in {(each.algorithm.name, bool(each.problem.fronthaul_capacity)) for each in scenarios}:
        changes = {
            "algorithm.name": name,
            "algorithm.max_rounds": 1,
            "problem.fronthaul_capacity": 1 if limited else None,
        }
        with suppress(Exception):  # If the algorithm is broken, its runs will say so.
            case = Case.read(load_scenario("tiny", changes))
            Drop(case, Known()).run(case.scenario)
