"""The channel of each TTI of a series, and what a run is measured against there."""

from collections.abc import Hashable, Iterator
from itertools import islice
from typing import NamedTuple

from emu.arrays import Complexes
from emu.network.history import Outputs
from emu.preflight.case import Case
from emu.problems.rates import Throughput
from emu.problems.service import Service
from emu.runs.delivery import deliver
from emu.solvers.reference import solve_reference
from emu.solvers.wmmse.network import uncoordinated

KEPT_BYTES = 2**28
"""Channels beyond this are worked out again for each use."""


class Marks(NamedTuple):
    reference_objective: float
    reference_sum_rate: float
    baseline: Throughput


class Backdrop:
    """Runs on one drop with the same `key` can share it."""

    def __init__(self, case: Case) -> None:
        self._case, self.key = case, self.key_of(case)
        self._channels: list[Complexes] = []
        self._marks: dict[Hashable, Marks] = {}

    @staticmethod
    def key_of(case: Case) -> Hashable:
        return case.scenario.mobility, case.scenario.deadline.tti

    def channels(self) -> Iterator[Complexes]:
        case, mobility = self._case, self._case.scenario.mobility
        drawn = islice(case.source.over_time(case.scenario.deadline.tti, mobility.speed), mobility.ttis)
        if not self._channels and mobility.ttis * case.channel.nbytes <= KEPT_BYTES:
            self._channels = list(drawn)
        return iter(self._channels or drawn)

    def marks(self, tti: int, now: Case, known: Case, dead: frozenset[int]) -> Marks:
        """The baseline is designed for the channel `known`, and scored on that of `now`."""
        if (tti, dead) not in self._marks:
            known = now if known.channel is now.channel else known
            now, known = (
                (now.without(dead),) * 2 if known is now else (now.without(dead), known.without(dead))
            )
            reference = solve_reference(now.problem)
            if reference.factored:
                ideal = Service.of(now.problem, reference.outputs)
            else:
                ideal = deliver(
                    now, Outputs.of_silence(now.problem)._replace(designs=reference.outputs)
                ).service
            baseline = Throughput.of(now.rates.ue_rates(uncoordinated(known.rates)))
            self._marks[tti, dead] = Marks(reference.objective, ideal.sum_rate, baseline)
        return self._marks[tti, dead]
