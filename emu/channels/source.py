"""What a run asks of a source of channels."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from emu.arrays import Complexes, Floats
from emu.scenario.settings import Scenario


class ChannelSource(ABC):
    """The channels of one drop. Making one is cheap; the work is done when they are first asked for."""

    def __init__(self, scenario: Scenario, sites: Floats, listed_ues: Floats | None, on_grid: bool) -> None:
        """`sites` has the position of each TP. `on_grid` is False if they came from a file."""
        self.scenario, self.sites, self.listed_ues, self.on_grid = scenario, sites, listed_ues, on_grid

    @property
    @abstractmethod
    def ues(self) -> Floats | None:
        """Where the UEs stand, if that is known."""

    def first_with_signal(self) -> tuple[int, Complexes] | None:
        """If the first TTI's channel is zero, return the first TTI whose channel is not, and that channel."""
        return None

    @abstractmethod
    def over_time(self, step_ns: int, speed_km_h: float) -> Iterator[Complexes]:
        """Yield amplitude gains (tp, subband, ue, rx, tx) every `step_ns`. The first depends on neither."""
