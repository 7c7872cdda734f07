"""One run from end to end, and the reference alone."""

from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from emu.algorithms.registry import find_algorithm
from emu.arrays import Complexes
from emu.errors import InputError, describe
from emu.network.emulation import Progress
from emu.network.history import MESSAGE, STEP, History
from emu.network.observer import Observer
from emu.notices import notify
from emu.problems.problem import covariances_of
from emu.runs.agents import StepTimes, emulate_agents
from emu.runs.case import Case
from emu.runs.diagnosis import why_idle
from emu.runs.effect import warn_of_idle_keys
from emu.runs.magnitude import warn_of_scale
from emu.runs.result import Outcome, Run, as_saved, failed, judge
from emu.runs.series import add_series
from emu.runs.size import check_size
from emu.runs.yardstick import Yardstick
from emu.scenario.files import Source, load_scenario
from emu.scenario.units import TIME
from emu.solvers.reference import solve_reference
from emu.store.connection import Location, writing
from emu.store.write import store_run


@dataclass(frozen=True, kw_only=True)
class Solution:
    """The central reference, in watts or, under a rate objective, in bit/s/Hz."""

    reference_objective: float
    upper_bound: float | None
    """No feasible design has a higher objective. None under a rate objective, like the leakage."""
    worst_leakage_ratio: float | None
    diagnosis: str | None = None
    """Why the optimum is to transmit nothing, if it is."""
    arrays: dict[str, Complexes] = field(repr=False, compare=False)
    """What `--save` writes: `H` and `Q`."""


def solve(scenario: Source) -> Solution:
    """Solve a scenario's problem centrally."""
    case = Case.read(load_scenario(scenario))
    check_size(case.scenario, case.ue_count)
    warn_of_scale(case)
    reference = solve_reference(case.problem)
    covariances = covariances_of(reference.outputs) if reference.factored else reference.outputs
    return Solution(
        reference_objective=reference.objective * case.unit,
        upper_bound=None if reference.bound is None else reference.bound * case.unit,
        worst_leakage_ratio=case.problem.score(covariances)[1] if case.problem.limits_leakage else None,
        diagnosis=None if reference.objective > 0 else why_idle(case),
        arrays={"H": as_saved(case.channel), "Q": as_saved(covariances * case.subband_power)},
    )


def run(scenario: Source, *, db: Location | None = None, progress: Progress | None = None) -> Run:
    """Emulate one TTI, and store it if `db` is given. A solver's failure gives the verdict `failed`."""
    scenario = load_scenario(scenario)
    case = Case.read(scenario)
    check(case)
    warn_of_idle_keys(scenario, [case])
    with nullcontext() if db is None else writing(db) as connection:
        try:
            outcome = emulate_case(case, Yardstick.of(case), progress=progress)
            outcome = add_series(outcome, progress=progress)
        except InputError:
            raise
        except Exception as error:
            outcome = failed(case, describe(error))
        return outcome.run(store_run(connection, case.setup(), outcome.record()) if connection else None)


def check(case: Case, with_channel: bool = True) -> None:
    """Raise an InputError for what would stop a run, before any work is done or file made."""
    find_algorithm(case.scenario)
    check_size(case.scenario, case.ue_count)
    check_size(case.scenario, case.ue_count, case.graph.number_of_edges())
    wiring = case.wiring
    for fault in case.scenario.faults:
        wiring.locate(fault)
    if with_channel:
        warn_of_scale(case)
        _tell_of_distance(case)


def _tell_of_distance(case: Case) -> None:
    """A summary names a built-in topology with x2.latency, which is then not the whole of it."""
    x2, wiring = case.scenario.x2, case.wiring
    if "latency_per_km" in x2.model_fields_set and not wiring.file:
        added = [wiring.settings(x2, *ends).latency - x2.latency for ends in wiring.graph.edges]
        if any(added):
            notify(f"Distance adds up to {TIME.show(max(added))} to the x2.latency of a link.", "distance")


def emulate_case(
    case: Case,
    yardstick: Yardstick,
    step_times: StepTimes | None = None,
    progress: Progress | None = None,
) -> Outcome:
    observer = Observer(case.watched, yardstick.reference_objective, case.scenario.deadline)
    if yardstick.reference_objective <= 0:
        return judge(case, yardstick, _silence(observer))
    return judge(case, yardstick, emulate_agents(case, observer, step_times, progress))


def _silence(observer: Observer) -> History:
    """Return the history of a run in which nothing happens."""
    observer.close_instant(0, np.inf)
    return observer.history(np.zeros(0, STEP), np.zeros(0, MESSAGE), 0)
