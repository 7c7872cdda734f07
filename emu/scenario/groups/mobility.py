"""`[mobility]`: a series of TTIs on a channel that moves."""

from typing import Annotated

from emu.scenario.effects import TIMING, Needs
from emu.scenario.fields import Number, Quantity, Section, Switch, default
from emu.scenario.units import FREQUENCY, SPEED

_OF_SERIES = TIMING.only(
    Needs(lambda scenario: scenario.mobility.ttis > 1, "unless mobility.ttis is above 1")
)


class Mobility(Section):
    ttis: Annotated[int, Number(1, 10**6, whole=True), TIMING] = 1
    """TTIs to emulate in a row, on a fading channel."""
    speed: Annotated[float, Quantity(SPEED, "0km/h", "30000km/h"), _OF_SERIES] = default("3km/h")
    """Speed of the UEs."""
    carrier: Annotated[int, Quantity(FREQUENCY, "1MHz", "3000GHz"), _OF_SERIES] = default("2.5GHz")
    """Carrier frequency. It sets how fast the channel fades, not the path loss."""
    warm_start: Annotated[bool, Switch("true", "false"), _OF_SERIES] = True
    """Whether `dual` and `columns` start each solve from the last one."""
    max_span: Annotated[int, Number(1, 10**4, whole=True), _OF_SERIES] = 4
    """TTIs after which a solve is cut off, and a new one starts on the current channel."""
