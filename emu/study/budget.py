"""A budget: a key's hardest value, such as the largest X2 latency, at which a chosen share of drops fits.

Each drop is searched by bisection, and the drop that completes the share sets the answer. All drops
are then run at that answer, which is eased if one of them, fitting at a harder value, misses there.
"""

import logging
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

from emu.errors import EmuError, InputError
from emu.notices import notify
from emu.preflight.case import Case
from emu.preflight.checks import check
from emu.preflight.inputs import Files
from emu.scenario.files import Source, load_scenario
from emu.scenario.settings import for_each_tp
from emu.study.axes import FINEST, LATENCY, SCALE, Axis, find_axis
from emu.study.delays import PARTS, parts_of, remedy
from emu.study.drop import Drop, Known, warm_up
from emu.study.pool import Ended, Pool, open_pool
from emu.study.sweep import Counter

PRECISION = 0.002
"""Of a bisection, relative to its result."""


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
    """The share that settles at all, at the key's easiest value."""
    speedup_needed: float | None
    """If zero latency misses: how many times faster compute must be for it to fit."""
    tti_needed_ns: int | None
    """The shortest TTI that fits at the key's easiest value."""
    key: str = "x2.latency"
    value: float | None = None
    """The key's hardest value that fits, in its base unit."""
    share_at_best: float | None = None
    """The share that fits at the key's easiest value."""
    channels: int = 0
    """How many of the drops differ in their channel."""
    unsettled_seed: int | None = None
    """The first drop that never settles, even at the key's easiest value."""
    critical_path_ns: dict[str, int] | None = field(default=None, hash=False)
    """If no value fits: its mean parts, over the drops that settle too late at the key's easiest value."""
    cause: str | None = None
    """The greatest of those parts."""
    remedies: dict[str, str] | None = field(default=None, hash=False)
    """For each part that takes time, the settings to change."""

    def to_json(self) -> dict[str, Any]:
        return asdict(self)


class _Finding(NamedTuple):
    value: int
    """The largest place on the axis that fits, at most the one asked for; -1 if there is none."""
    settled_at_best_ns: int | None
    path_at_best: dict[str, int]
    known: Known


@dataclass(frozen=True, eq=False)
class _Search:
    case: Case
    known: Known
    key: str
    ceiling: int

    def __call__(self) -> Iterator[_Finding]:
        axis, base = find_axis(self.key), self.case.scenario
        easiest = self.case.retimed(axis.apply(base, axis.floor))
        drop = Drop(easiest, self.known)
        best = drop.run(easiest.scenario).summary

        def fits(place: int) -> bool:
            case = easiest.retimed(axis.apply(base, place))
            own = (
                drop
                if case.iterates_key == easiest.iterates_key
                else Drop(case, replace(drop.known(), step_times=()))
            )
            return own.run(case.scenario).summary.verdict == "fits"

        hopeless = best.settled_ns is None or best.settled_ns > base.deadline.tti
        place = -1 if hopeless else _largest(fits, self.ceiling, axis.floor)
        yield _Finding(place, best.settled_ns, parts_of(best), drop.known())


def _largest(fits: Callable[[int], bool], high: int, low: int) -> int:
    """`low` is known to fit. A scale that starts at 1 is one of ratios."""
    if high == low or fits(high):
        return high
    by_ratio = low > 0
    while high - low > max(1, PRECISION * low):
        middle = max(math.isqrt(low * high), low + 1) if by_ratio else (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


def budget(
    scenario: Source,
    *,
    seeds: int | None = None,
    share: float = 0.95,
    key: str = "x2.latency",
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: Counter | None = None,
) -> Budget:
    """Find the hardest value of `key` at which `share` of the drops fit. Nothing is stored."""
    scenario, axis = load_scenario(scenario), find_axis(key)
    if not 0 < share <= 1:
        raise InputError(f"share = {share} is not allowed; it must be above 0 and at most 1, such as 0.95")
    chosen = (files := Files()).seeds([scenario], scenario.seed, seeds)
    case, tti = Case.read(files.on_usable_drop(scenario, scenario.seed), files), scenario.deadline.tti
    check(case)
    case.backhaul.wiring.check_effect(key)
    own = key.removeprefix("x2.")
    if fixed := case.backhaul.wiring.links_with_own(own):
        logging.getLogger("emu").warning(
            "%d of %d links keep the %s that %s gives them; the budget is for the others.",
            fixed,
            case.backhaul.wiring.graph.number_of_edges(),
            own,
            case.backhaul.wiring.file,
        )
    with open_pool(jobs, scheduler) as pool:
        if scheduler is None:
            warm_up([scenario])
        survey, ceiling = _Survey(pool, case, files, progress), axis.ceiling(case.scenario)
        first = survey.run(dict.fromkeys(chosen, Known()), axis, ceiling)
        if not first:
            raise EmuError(f"every drop failed: {survey.failures[0]}")
        if (
            scenario.compute.model == "measured"
            and len({found.known.timed_on for found in first.values()}) > 1
        ):
            notify("Unlike hosts timed these drops, so the budget suits none; set compute.model = counted.")
        live = {seed: found for seed, found in first.items() if found.known.reference_objective}
        drops = len(live) + (failed := len(survey.failures))
        counted = {digest for seed, digest in survey.digests.items() if seed in live or seed not in first}
        failure = survey.failures[0] if failed else None
        needed = max(1, math.ceil(round(share * drops, 9)))
        place = survey.confirm(live, axis, ceiling, needed)
        times = sorted(
            found.settled_at_best_ns for found in live.values() if found.settled_at_best_ns is not None
        )
        speedup = None
        if axis is LATENCY and place < 0 and len(times) >= needed:
            survey = _Survey(pool, Case(LATENCY.apply(case.scenario, 0), case.inputs), files, progress)
            now = math.ceil(FINEST * max(for_each_tp(scenario.compute.scale, case.scenario.network.tps))) or 1
            known = {seed: found.known for seed, found in live.items()}
            scale = survey.confirm(survey.run(known, SCALE, now), SCALE, now, needed)
            speedup = now / scale if scale > 0 else None
    at_best = sum(time <= tti for time in times) / drops if drops else None
    late = [found.path_at_best for found in live.values() if (found.settled_at_best_ns or 0) > tti]
    path = (
        {part: sum(each[part] for each in late) // len(late) for part in PARTS} if place < 0 and late else {}
    )
    easiest = Case(axis.apply(case.scenario, axis.floor), case.inputs)
    return Budget(
        share=share,
        drops=drops,
        channels=len(counted) if scenario.channel.file else drops,
        idle=len(first) - len(live),
        failed=failed,
        failure=failure,
        tti_ns=tti,
        latency_budget_ns=place if axis is LATENCY and place >= 0 else None,
        any_latency=axis is LATENCY and place == tti,
        share_at_zero_latency=at_best if axis is LATENCY else None,
        key=key,
        value=axis.value(case.scenario, place) if place >= 0 else None,
        share_at_best=at_best,
        settling_share=len(times) / drops if drops else None,
        unsettled_seed=min((seed for seed in live if live[seed].settled_at_best_ns is None), default=None),
        speedup_needed=speedup,
        tti_needed_ns=times[needed - 1] if len(times) >= needed else None,
        critical_path_ns=path or None,
        cause=max(path, key=path.__getitem__, default=None),
        remedies={part: remedy(part, easiest) for part in path if path[part]} or None,
    )


class _Survey:
    def __init__(self, pool: Pool, case: Case, files: Files, progress: Counter | None) -> None:
        self._pool, self._case, self._files, self._progress = pool, case, files, progress
        self.digests: dict[int, str | None] = {}
        """Of each seed's inputs."""
        self._done = self._total = 0
        self.failures: list[str] = []

    def run(self, drops: Mapping[int, Known], axis: Axis, ceiling: int) -> dict[int, _Finding]:
        """Search each drop, by seed. Those that fail are left out."""
        waiting, found = list(drops), {}
        self._total += len(drops)
        while self._done < self._total:
            if self._progress:
                self._progress(self._done, self._total)
            while waiting and self._pool.has_room:
                seed = waiting.pop()
                try:
                    inputs = self._files.for_seed(self._case.scenario, self._case.inputs, seed)
                except InputError as error:
                    self.digests[seed], self._done = f"unread {seed}", self._done + 1
                    self.failures.append(str(error))
                    continue
                case = Case(self._case.scenario.model_copy(update={"seed": seed}), inputs)
                self.digests[seed] = inputs.arrays.digest
                self._pool.submit(_Search(case, drops[seed], axis.key, ceiling))
            if self._done == self._total:
                break
            job, result = self._pool.receive()
            if isinstance(result, Ended):
                self._done += 1
                self.failures += filter(None, [result.failure])
            else:
                found[job.case.scenario.seed] = result
        return found

    def confirm(self, found: dict[int, _Finding], axis: Axis, ceiling: int, needed: int) -> int:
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
                untested, axis, value
            )
