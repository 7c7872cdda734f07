"""One run from end to end, the reference alone, and replay."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace

import numpy as np

from emu.algorithms.registry import find_algorithm
from emu.arrays import Complexes
from emu.errors import EmuError, InputError, describe
from emu.network.emulation import Progress
from emu.network.history import MESSAGE, STEP, History
from emu.network.observer import Observer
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
from emu.solvers.reference import solve_reference
from emu.store.connection import Location, reading, writing
from emu.store.read import read_series_times, read_setup, read_step_times, read_summary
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


def replay(run_id: int, *, db: Location = "runs.db", progress: Progress | None = None) -> Run:
    """Emulate a stored run again with its stored step times. Raise an EmuError if it comes out otherwise."""
    return replay_outcome(run_id, db, progress).run(run_id)


def replay_outcome(run_id: int, db: Location, progress: Progress | None = None) -> Outcome:
    with reading(db) as connection:
        stored = read_summary(connection, run_id)
        case = Case.restore(read_setup(connection, run_id), stored.seed)
        times = read_step_times(connection, run_id, stored.tps)
        series_times = read_series_times(connection, run_id)
    if stored.reference_objective is None:
        raise InputError(f"run {run_id} failed ({stored.failure}), so it has no events to replay")
    outcome = emulate_case(case, Yardstick.of(case, stored.reference_objective / case.unit), times, progress)
    outcome = add_series(outcome, series_times, progress)
    if outcome.summary.fingerprint != stored.fingerprint:
        raise EmuError(
            f"the replay of run {run_id} has fingerprint {outcome.summary.fingerprint}, not "
            f"{stored.fingerprint}; replay it with the versions and CPU that 'emu show {run_id}' lists"
        )
    return replace(outcome, summary=replace(outcome.summary, recovery_ns=stored.recovery_ns))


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
