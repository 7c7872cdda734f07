"""`[problem]`: the objective and its limits."""

from typing import Annotated

from emu.scenario.effects import DROP
from emu.scenario.fields import Choice, Maybe, Number, PerTp, Quantity, Section, default
from emu.scenario.groups.network import MAX_ANTENNAS
from emu.scenario.units import POWER

Power = Annotated[float, Quantity(POWER, "1e-30W", "1e12W")]


class Problem(Section):
    objective: Annotated[str, Choice("signal"), DROP] = "signal"
    """What is maximised. `signal` is the paper's: received power, within the leakage limits."""
    max_power: Annotated[Power, DROP] = default("1W")
    """Transmit power of each TP."""
    leakage_limit: Annotated[Power, DROP] = default("1e-4W")
    """Most power that one UE's signal may leak into another UE, summed over the TPs."""
    noise: Annotated[Power, DROP] = default("-33dBW")
    """Noise power at a UE."""
    alpha: Annotated[float, Number(0, 1e12), DROP] = 2.5e-4
    """Weight of the sparsity penalty that selects serving TPs."""
    streams: Annotated[int | None, Maybe(Number(1, MAX_ANTENNAS, whole=True)), DROP] = None
    """Streams of a precoder, at most `tx_antennas`; 2 if left out, or 1 with a single antenna."""
    fronthaul_capacity: Annotated[
        float | tuple[float, ...] | None, Maybe(PerTp(Number(1e-6, 1e12, unit="(bit/s/Hz)"))), DROP
    ] = None
    """Most that the rates of a TP's links may sum to, in bit/s/Hz; unlimited if left out."""
