"""Models of channels by name."""

from emu.channels.paper import PaperChannels
from emu.channels.source import ChannelSource

MODELS: dict[str, type[ChannelSource]] = {"paper": PaperChannels}
