"""`[network]`: how many TPs, UEs and antennas there are, and where they stand."""

from typing import Annotated

from emu.scenario.effects import DROP
from emu.scenario.fields import File, Maybe, Number, Point, Quantity, Section, default
from emu.scenario.units import LENGTH

MAX_TPS = 500
MAX_UES = 2000
MAX_ANTENNAS = 256
WHOLE_LIST = 32
"""The longest site list that is taken whole without being asked for."""

Antennas = Annotated[int, Number(1, MAX_ANTENNAS, whole=True)]


class Network(Section):
    tps: Annotated[int, Number(1, MAX_TPS, whole=True), DROP] = 7
    """Transmission points, placed on a hexagonal grid from the centre outwards."""
    ues_per_tp: Annotated[int, Number(1, MAX_UES, whole=True), DROP] = 3
    """UEs dropped at 0.8 to 1 sector radius from each TP."""
    tx_antennas: Annotated[Antennas, DROP] = 4
    """Antennas of a TP."""
    rx_antennas: Annotated[Antennas, DROP] = 2
    """Antennas of a UE."""
    sector_radius: Annotated[float, Quantity(LENGTH, "1cm", "100km"), DROP] = default("10m")
    """Distance from a hexagon's centre to its corner."""
    sites: Annotated[File, DROP] = None
    """CSV file of TP positions, which replace the grid and set `tps`."""
    ues: Annotated[File, DROP] = None
    """CSV file of UE positions, which replace the dropped UEs."""
    nearest: Annotated[int | None, Maybe(Number(1, MAX_TPS, whole=True)), DROP] = None
    """How many sites to take, nearest to `centre` first. If left out, all; or `tps` of them from a list of
    more than 32 that comes without a channel or graph file."""
    centre: Annotated[tuple[float, float] | None, Maybe(Point()), DROP] = None
    """Point around which sites are taken, in their coordinates; their middle if left out."""
