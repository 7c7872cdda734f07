"""The latency budget: the largest X2 latency at which a chosen share of drops fits.

Each drop is searched by bisection, and the drop that completes the share sets the answer. All drops
are then run at that answer, which is lowered if one of them, fitting at a higher latency, misses there.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, NamedTuple

from emu.errors import EmuError, InputError
from emu.network.topology import check_effect
from emu.runs.case import Case
from emu.runs.run import check
from emu.scenario.files import Source, load_scenario
from emu.scenario.grid import count_seeds
from emu.scenario.settings import Scenario, for_each_tp
from emu.study.drop import Drop, Known, warm_up
from emu.study.pool import Ended, Pool, open_pool
from emu.study.sweep import Counter

PRECISION = 0.002
"""Of a bisection, relative to its result."""
MAX_SPEEDUP = 10**6


@dataclass(frozen=True, kw_only=True)
class Budget:
    """Figures that no setting can reach are None."""

    share: float
    drops: int
    """Those that are not idle."""
    idle: int
    failed: int
    failure: str | None
    tti_ns: int
    latency_budget_ns: int | None
    any_latency: bool
    """Whether the share fits even if no message arrives within the TTI; the budget is then the TTI."""
    share_at_zero_latency: float | None
    settling_share: float | None
    """The share that settles at all, at zero latency."""
    speedup_needed: float | None
    """If zero latency misses: how many times faster compute must be for it to fit."""
    tti_needed_ns: int | None
    """The shortest TTI that fits at zero latency."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


class _Finding(NamedTuple):
    value: int
    """The largest latency or compute factor that fits, at most the one asked for; -1 if there is none."""
    settled_at_zero_ns: int | None
    known: Known


@dataclass(frozen=True, eq=False)
class _Search:
    case: Case
    known: Known
    what: Literal["latency", "compute"]
    ceiling: int

    def __call__(self) -> Iterator[_Finding]:
        drop = Drop(self.case, self.known)
        at_zero = drop.run(self._with(0, 1)).summary.settled_ns

        def fits(value: int) -> bool:
            scenario = self._with(value, 1) if self.what == "latency" else self._with(0, value / MAX_SPEEDUP)
            return drop.run(scenario).summary.verdict == "fits"

        hopeless = at_zero is None or (self.what == "latency" and at_zero > self.case.scenario.deadline.tti)
        value = -1 if hopeless else _largest(fits, self.ceiling, int(self.what == "compute"))
        yield _Finding(value, at_zero, drop.known())

    def _with(self, latency_ns: int, factor: float) -> Scenario:
        scenario = self.case.scenario
        scale = tuple(factor * each for each in for_each_tp(scenario.compute.scale, scenario.network.tps))
        x2 = scenario.x2.model_copy(update={"latency": latency_ns})
        return scenario.model_copy(
            update={"x2": x2, "compute": scenario.compute.model_copy(update={"scale": scale})}
        )


def _largest(fits: Callable[[int], bool], high: int, floor: int) -> int:
    if fits(high):
        return high
    low = floor - 1
    while high - low > max(1, PRECISION * low):
        middle = (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low if low >= floor else -1


def budget(
    scenario: Source,
    *,
    seeds: int = 20,
    share: float = 0.95,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Counter | None = None,
) -> Budget:
    """Find the largest `x2.latency` at which `share` of the drops fit. Nothing is stored."""
    scenario = load_scenario(scenario)
    if not 0 < share <= 1:
        raise InputError(f"share = {share} is not allowed; it must be above 0 and at most 1, such as 0.95")
    case, tti = Case.read(scenario), scenario.deadline.tti
    check(case)
    check_effect("x2.latency", scenario.x2, case.graph)
    if fixed := sum("latency" in edge for *_, edge in case.graph.edges(data=True)):
        logging.getLogger("emu").warning(
            "%d of %d links keep the latency that %s gives them; the budget is for the others.",
            fixed,
            case.graph.number_of_edges(),
            scenario.x2.file,
        )
    with open_pool(jobs, scheduler) as pool:
        if scheduler is None:
            warm_up([scenario])
        survey = _Survey(pool, case, progress)
        first = survey.run(
            dict.fromkeys(range(scenario.seed, scenario.seed + count_seeds(seeds)), Known()), "latency", tti
        )
        if not first:
            raise EmuError(f"every drop failed: {survey.failures[0]}")
        live = {seed: found for seed, found in first.items() if found.known.reference_objective}
        drops = len(live) + (failed := len(survey.failures))
        needed = max(1, math.ceil(round(share * drops, 9)))
        latency = survey.confirm(live, "latency", tti, needed)
        times = sorted(
            found.settled_at_zero_ns for found in live.values() if found.settled_at_zero_ns is not None
        )
        factor = -1
        if latency < 0 and len(times) >= needed:
            known = {seed: found.known for seed, found in live.items()}
            factor = survey.confirm(survey.run(known, "compute", MAX_SPEEDUP), "compute", MAX_SPEEDUP, needed)
    return Budget(
        share=share,
        drops=drops,
        idle=len(first) - len(live),
        failed=failed,
        failure=survey.failures[0] if failed else None,
        tti_ns=tti,
        latency_budget_ns=latency if latency >= 0 else None,
        any_latency=latency == tti,
        share_at_zero_latency=sum(time <= tti for time in times) / drops if drops else None,
        settling_share=len(times) / drops if drops else None,
        speedup_needed=MAX_SPEEDUP / factor if factor > 0 else None,
        tti_needed_ns=times[needed - 1] if len(times) >= needed else None,
    )


class _Survey:
    def __init__(self, pool: Pool, case: Case, progress: Counter | None) -> None:
        self._pool, self._case, self._progress = pool, case, progress
        self._done = self._total = 0
        self.failures: list[str] = []

    def run(
        self, drops: Mapping[int, Known], what: Literal["latency", "compute"], ceiling: int
    ) -> dict[int, _Finding]:
        """Search each drop, by seed. Those that fail are left out."""
        waiting, found = list(drops), {}
        self._total += len(drops)
        while self._done < self._total:
            if self._progress:
                self._progress(self._done, self._total)
            while waiting and self._pool.has_room:
                seed = waiting.pop()
                case = Case(self._case.scenario.model_copy(update={"seed": seed}), self._case.inputs)
                self._pool.submit(_Search(case, drops[seed], what, ceiling))
            job, result = self._pool.receive()
            if isinstance(result, Ended):
                self._done += 1
                self.failures += filter(None, [result.failure])
            else:
                found[job.case.scenario.seed] = result
        return found

    def confirm(
        self, found: dict[int, _Finding], what: Literal["latency", "compute"], ceiling: int, needed: int
    ) -> int:
        """Return the largest value at which `needed` drops have been seen to fit, or -1."""
        found = dict(found)
        while True:
            values = sorted((finding.value for finding in found.values()), reverse=True)
            value = values[needed - 1] if len(values) >= needed else -1
            if value in (-1, ceiling):
                return value
            ceiling = value
            untested = {seed: finding.known for seed, finding in found.items() if finding.value > value}
            found = {seed: f for seed, f in found.items() if seed not in untested} | self.run(
                untested, what, value
            )
