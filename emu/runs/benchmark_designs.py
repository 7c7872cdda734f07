"""What a run is measured against in one TTI. All runs on one drop can share it."""

from typing import NamedTuple, Self

from emu.arrays import Complexes
from emu.problems.channel_state import ChannelState
from emu.solvers.reference import solve_reference
from emu.solvers.wmmse.network import uncoordinated, without_messages

Baselines = dict[str, Complexes]
"""The precoders of the designs that need no X2, by name."""


class Benchmarks(NamedTuple):
    reference_objective: float
    """In the units of the `Problem`."""
    baselines: Baselines

    @classmethod
    def of(
        cls, state: ChannelState, reference_objective: float | None = None, baselines: Baselines | None = None
    ) -> Self:
        """Work out what is not given."""
        if reference_objective is None:
            reference_objective = solve_reference(state.problem).objective
        return cls(reference_objective, baselines or design_baselines(state))


def design_baselines(known: ChannelState) -> Baselines:
    return {"local": without_messages(known.rates), "uncoordinated": uncoordinated(known.rates)}
