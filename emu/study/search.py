"""Searching drops for the hardest value of a key at which each fits.

Each drop is searched by bisection, and the drop that completes the share sets the answer. All drops
are then run at that answer, which is eased if one of them, fitting at a harder value, misses there.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

from emu.errors import InputError
from emu.preflight.case import Case
from emu.preflight.inputs import Files
from emu.store.summary import Summary
from emu.study.budget_keys import Axis, find_axis
from emu.study.pool import Ended, Pool
from emu.study.shared_drop import Drop, Known
from emu.study.sweep import Counter

PRECISION = 0.002
"""Of a bisection, relative to its result."""


def drop_fits(run: Summary, share: float) -> bool:
    """A series fits if `share` of its judged TTIs do."""
    return run.verdict == "fits" if run.ttis == 1 else round(run.tti_fit_share or 0, 9) >= round(share, 9)


class Finding(NamedTuple):
    value: int
    """The largest place on the axis that fits, at most the one asked for; -1 if there is none."""
    best: Summary
    """The run at the key's easiest value."""
    known: Known


@dataclass(frozen=True, eq=False)
class _Search:
    case: Case
    known: Known
    key: str
    ceiling: int
    share: float

    def __call__(self) -> Iterator[Finding]:
        axis, base = find_axis(self.key), self.case.scenario
        easiest = self.case.retimed(axis.apply(base, axis.floor))
        drop = Drop(easiest, self.known)
        best = drop.run_whole(easiest.scenario).summary

        def fits(place: int) -> bool:
            case = easiest.retimed(axis.apply(base, place))
            own = (
                drop
                if case.iterates_key == easiest.iterates_key
                else Drop(case, replace(drop.known(), step_times=()))
            )
            return drop_fits(own.run_whole(case.scenario).summary, self.share)

        place = _largest(fits, self.ceiling, axis.floor) if drop_fits(best, self.share) else -1
        yield Finding(place, best, drop.known())


def _largest(fits: Callable[[int], bool], high: int, low: int) -> int:
    """`low` is known to fit. A scale that starts at 1 is one of ratios."""
    if high == low or fits(high):
        return high
    by_ratio = low > 0
    while high - low > max(1, PRECISION * low):
        middle = max(math.isqrt(low * high), low + 1) if by_ratio else (low + high) // 2
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low


class Survey:
    def __init__(self, pool: Pool, case: Case, files: Files, share: float, progress: Counter | None) -> None:
        self._pool, self._case, self._files, self._progress = pool, case, files, progress
        self._share = share
        self.digests: dict[int, str | None] = {}
        """Of each seed's inputs."""
        self._done = self._total = 0
        self.failures: list[str] = []

    def run(self, drops: Mapping[int, Known], axis: Axis, ceiling: int) -> dict[int, Finding]:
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
                self._pool.submit(_Search(case, drops[seed], axis.key, ceiling, self._share))
            if self._done == self._total:
                break
            job, result = self._pool.receive()
            if isinstance(result, Ended):
                self._done += 1
                self.failures += filter(None, [result.failure])
            else:
                found[job.case.scenario.seed] = result
        return found

    def confirm(self, found: dict[int, Finding], axis: Axis, ceiling: int, needed: int) -> int:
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
