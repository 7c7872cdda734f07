"""3GPP TR 38.901 V19.2, sections 7.2 to 7.5, for UMi street canyon and UMa."""

from emu.channels.tr38901.drop import Drop, draw_drop
from emu.channels.tr38901.placement import place_ues, wrap_offsets
from emu.channels.tr38901.tables import ENVIRONMENTS

__all__ = ["ENVIRONMENTS", "Drop", "draw_drop", "place_ues", "wrap_offsets"]
