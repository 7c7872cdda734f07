"""`[deadline]`: by when the network must be how close to the reference."""

from typing import Annotated

from emu.scenario.effects import ITERATES, SIMPLE_TIMING
from emu.scenario.fields import Number, Quantity, Section, default
from emu.scenario.groups.problem import OF_SIGNAL
from emu.scenario.units import LEVEL, SLOT


class Deadline(Section):
    tti: Annotated[int, Quantity(SLOT, "1ns", "1000s"), SIMPLE_TIMING] = default("1ms")
    """Time in which the network must settle."""
    gap: Annotated[float, Number(0, 1), ITERATES] = 0.05
    """Share of the reference objective that may be missing."""
    leakage_excess: Annotated[float, Quantity(LEVEL, "0dB", "100dB"), SIMPLE_TIMING.only(OF_SIGNAL)] = (
        default("1dB")
    )
    """How far a leakage may exceed its limit."""
    hold_rounds: Annotated[int, Number(0, 10**6, whole=True), SIMPLE_TIMING] = 20
    """Rounds that every TP must complete within tolerance before the run ends."""
