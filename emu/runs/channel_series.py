"""The channel of each TTI of a series, and the benchmarks there."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from itertools import islice

from emu.arrays import Complexes
from emu.preflight.case import Case
from emu.problems.service import Service
from emu.problems.state import ChannelState
from emu.runs.benchmarks import Benchmarks
from emu.runs.delivery import recover
from emu.solvers.reference import solve_reference

KEPT_BYTES = 2**28
"""Channels beyond this are worked out again for each run."""


class ChannelSeries:
    """Runs on one drop with the same `key` can share it."""

    def __init__(self, case: Case) -> None:
        self._case, self.key = case, self.key_of(case)
        self._channels: list[Complexes] = []
        self._benchmarks: dict[Hashable, Benchmarks] = {}

    @staticmethod
    def key_of(case: Case) -> Hashable:
        return case.scenario.mobility, case.scenario.deadline.tti

    def states(self) -> Iterator[ChannelState]:
        case, mobility = self._case, self._case.scenario.mobility
        drawn = islice(
            case.deployment.source.over_time(case.scenario.deadline.tti, mobility.speed), mobility.ttis
        )
        if not self._channels and mobility.ttis * case.state.channel.nbytes <= KEPT_BYTES:
            self._channels = list(drawn)
        return (replace(case.state, channel=channel) for channel in self._channels or drawn)

    def benchmarks(
        self, tti: int, now: ChannelState, known: ChannelState, dead: frozenset[int]
    ) -> Benchmarks:
        """Return those of a TTI, without the TPs that are `dead`."""
        if (tti, dead) not in self._benchmarks:
            stale, now = None if known.channel is now.channel else known.without(dead), now.without(dead)
            reference = solve_reference(now.problem)
            ideal = Service.of(now.problem, recover(self._case, now, reference.outputs)[0].designs)
            found = Benchmarks.of(now, reference.objective, stale)
            self._benchmarks[tti, dead] = found._replace(reference_sum_rate=ideal.sum_rate)
        return self._benchmarks[tti, dead]
