"""What a run is measured against in one TTI. All runs on one drop can share it."""

from typing import NamedTuple, Self

from emu.arrays import Floats
from emu.problems.outputs import Precoders
from emu.problems.state import ChannelState
from emu.solvers.reference import solve_reference
from emu.solvers.wmmse.network import uncoordinated


class Benchmarks(NamedTuple):
    reference_objective: float
    """In the units of the `Problem`."""
    baseline: Floats
    """Each UE's throughput if the TPs do not coordinate."""
    reference_sum_rate: float | None = None
    """The reference's sum of link rates, which only a series needs."""

    @classmethod
    def of(
        cls, state: ChannelState, reference_objective: float | None = None, known: ChannelState | None = None
    ) -> Self:
        """Work out what is not given. The baseline is designed for the channel that is `known`."""
        if reference_objective is None:
            reference_objective = solve_reference(state.problem).objective
        design = uncoordinated((known or state).rates)
        return cls(reference_objective, state.rates.ue_rates(Precoders(design)))
