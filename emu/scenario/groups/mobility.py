"""`[mobility]`: a series of TTIs on a channel that moves."""

from typing import Annotated

from emu.scenario.effects import TIMING, Needs
from emu.scenario.fields import Number, Quantity, Section, Switch, default
from emu.scenario.groups.carrier import Frequency
from emu.scenario.units import SPEED

IN_SERIES = Needs(lambda scenario: scenario.mobility.ttis > 1, "unless mobility.ttis is above 1")
_OF_SERIES = TIMING.only(IN_SERIES)


class Mobility(Section):
    ttis: Annotated[int, Number(1, 10**6, whole=True), TIMING] = 1
    """TTIs to emulate in a row, on a fading channel."""
    speed: Annotated[float, Quantity(SPEED, "0km/h", "30000km/h"), _OF_SERIES] = default("3km/h")
    """Speed of the UEs."""
    carrier: Frequency = default("2.5GHz")
    """Another name for `carrier.frequency`."""
    warm_start: Annotated[bool, Switch("true", "false"), _OF_SERIES] = True
    """Whether `dual` and `columns` start each solve from the last one."""
    max_span: Annotated[int, Number(1, 10**4, whole=True), _OF_SERIES] = 4
    """TTIs after which a solve is cut off, and a new one starts on the current channel."""
