"""What a run is measured against. All runs on one drop can share it."""

from typing import NamedTuple, Self

from emu.arrays import Floats
from emu.preflight.case import Case
from emu.solvers.reference import solve_reference
from emu.solvers.wmmse.network import uncoordinated


class Yardstick(NamedTuple):
    reference_objective: float
    """In the units of the case's `Problem`."""
    baseline: Floats
    """Each UE's throughput if the TPs do not coordinate."""

    @classmethod
    def of(cls, case: Case, reference_objective: float | None = None) -> Self:
        """Work it out, but for a reference objective that is known already."""
        if reference_objective is None:
            reference_objective = solve_reference(case.problem).objective
        return cls(reference_objective, case.rates.ue_rates(uncoordinated(case.rates)))
