"""3GPP TR 38.901 V19.2, sections 7.2 to 7.5, for UMi street canyon and UMa.

tables       the standard's parameters
placement    wrap-around, and dropping UEs (7.2)
large_scale  steps 1 to 4 of 7.5: geometry, line of sight, losses and spreads
rays         steps 5 to 10: clusters, and their rays
antennas     elements and panels (7.1, 7.3)
drop         steps 11 and 12: the channel at any frequency and time
"""

from emu.channels.tr38901.drop import Drop, draw_drop
from emu.channels.tr38901.placement import place_ues, wrap_offsets
from emu.channels.tr38901.tables import ENVIRONMENTS

__all__ = ["ENVIRONMENTS", "Drop", "draw_drop", "place_ues", "wrap_offsets"]
