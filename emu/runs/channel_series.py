"""The channel of each TTI, as TPs sample it and as it truly is, and what the benchmarks reach there."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

from emu.arrays import Floats
from emu.preflight.case import Case
from emu.problems.channel_state import ChannelState
from emu.problems.delivered import TrueChannel
from emu.problems.link_rates import Service
from emu.problems.outputs import Precoders
from emu.runs.benchmark_designs import Baselines, design_baselines
from emu.runs.delivery import recover
from emu.solvers.reference import solve_reference

KEPT_BYTES = 2**28
"""Channels beyond this are worked out again for each run."""
T = TypeVar("T")


class BaselineRates(NamedTuple):
    """Of each UE."""

    sampled: Floats
    """Of uncoordinated cells, at the samples."""
    delivered: dict[str, Floats]
    """Of each baseline; empty during the warm-up."""


class ChannelSeries:
    """Runs on one drop with the same `key` can share it. A single run is a series of one TTI."""

    def __init__(self, case: Case, baselines: Baselines) -> None:
        """The `baselines` are those of the first TTI."""
        self._case, self._first_baselines, self.key = case, baselines, self.key_of(case)
        self._designed = case.state, frozenset[int](), baselines
        self._kept: dict[Hashable, Any] = {}
        self._newest: dict[str, tuple[int, Any]] = {}
        self._bytes = 0

    @staticmethod
    def key_of(case: Case) -> Hashable:
        return case.scenario.mobility, case.scenario.deadline.tti

    @cached_property
    def cold_start(self) -> tuple[TrueChannel, BaselineRates]:
        """What a solve on the first TTI alone is scored on, and set beside."""
        case, mobility = self._case, self._case.scenario.mobility
        single = case.scenario.model_copy(update={"mobility": mobility.model_copy(update={"ttis": 1})})
        truth = TrueChannel(case.deployment.source.band(single, mobility.csi_delay, 0), single)
        return truth, _rates(case.state, truth, self._first_baselines)

    def state(self, tti: int) -> ChannelState:
        case, time_ns = self._case, tti * self._case.scenario.deadline.tti
        if not tti:
            return case.state
        channel = self._keep("sampled", tti, lambda: case.deployment.source.sampled(case.scenario, time_ns))
        return replace(case.state, channel=channel, time_ns=time_ns)

    def use_ns(self, tti: int) -> int:
        """Return the time of the channel on which a TTI's outputs are used.

        A tracking TP waits for its measurements. Any other starts on one at once, so its channel ages here.
        """
        scenario = self._case.scenario
        delay_ns = 0 if scenario.mobility.tracking else scenario.mobility.csi_delay
        return self._case.deployment.source.held_at(scenario, tti * scenario.deadline.tti + delay_ns)

    def truth(self, tti: int) -> TrueChannel | None:
        """Return None during the warm-up, which no delivered figure counts."""
        scenario, source = self._case.scenario, self._case.deployment.source
        if tti < scenario.mobility.warm_up:
            return None
        return self._keep(
            "true", tti, lambda: TrueChannel(source.band(scenario, self.use_ns(tti), tti), scenario)
        )

    def reference(self, tti: int, now: ChannelState, dead: frozenset[int]) -> tuple[float, float] | None:
        """Return its objective and its sum of link rates without the `dead` TPs, if the TTI has one."""
        mobility = self._case.scenario.mobility
        if not mobility.reference_period or (tti - mobility.warm_up) % mobility.reference_period:
            return None
        if (key := ("reference", tti, dead)) not in self._kept:
            now = now.without(dead)
            reference = solve_reference(now.problem)
            ideal = Service.of(now.problem, recover(self._case, now, reference.outputs)[0].designs)
            self._kept[key] = reference.objective, ideal.sum_rate
        found: tuple[float, float] = self._kept[key]
        return found

    def baselines(
        self, tti: int, now: ChannelState, known: ChannelState, dead: frozenset[int]
    ) -> BaselineRates:
        """They are designed once for each channel that is `known`."""
        if (key := ("baselines", tti, dead)) not in self._kept:
            if known.channel is not self._designed[0].channel or dead != self._designed[1]:
                same = now if known.channel is now.channel else known  # Whose reference has one already.
                self._designed = known, dead, design_baselines(same.without(dead))
            self._kept[key] = _rates(now, self.truth(tti), self._designed[2])
        found: BaselineRates = self._kept[key]
        return found

    def _keep(self, kind: str, tti: int, make: Callable[[], T]) -> T:
        newest = self._newest.get(kind, (-1, None))
        found: Any = newest[1] if newest[0] == tti else self._kept.get((kind, tti))
        if found is None:
            found = make()
            if self._bytes + found.nbytes <= KEPT_BYTES:
                self._kept[kind, tti], self._bytes = found, self._bytes + found.nbytes
        self._newest[kind] = tti, found
        return found  # type: ignore[no-any-return]


def _rates(now: ChannelState, truth: TrueChannel | None, baselines: Baselines) -> BaselineRates:
    delivered = {name: truth.rates(precoders) for name, precoders in baselines.items()} if truth else {}
    return BaselineRates(now.rates.ue_rates(Precoders(baselines["uncoordinated"])), delivered)
