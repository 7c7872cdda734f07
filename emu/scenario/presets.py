"""Named links, host stacks and slot lengths."""

from collections.abc import Mapping
from typing import Any

from emu.errors import InputError

PRESET_KEY = "x2.preset"

NR_SLOTS = {f"nr-mu{mu}": f"{10**6 >> mu}ns" for mu in range(7)}

HOST_STACKS = {"kernel": "15us", "bypass": "1.2us"}

_ORAN = {f"oran-{us}": {"x2.latency": f"{us}us"} for us in (25, 75, 100, 200, 500)}
_TR_36_932 = {
    "ideal": ("2.5us", "10Gbps"),
    "fibre-access-2": ("5ms", "1000Mbps"),
    "fibre-access-2-worst": ("10ms", "100Mbps"),
    "wireless": ("5ms", "100Mbps"),
    "wireless-worst": ("35ms", "10Mbps"),
    "dsl": ("15ms", "100Mbps"),
    "dsl-worst": ("60ms", "10Mbps"),
}
LINKS = _ORAN | {
    name: {"x2.latency": time, "x2.bandwidth": rate} for name, (time, rate) in _TR_36_932.items()
}


def expand_preset(values: Mapping[str, Any]) -> dict[str, Any]:
    """Replace `x2.preset` by the keys that it stands for. Keys given beside it win."""
    values = dict(values)
    if PRESET_KEY not in values:
        return values
    name = values.pop(PRESET_KEY)
    if str(name).lower() not in LINKS:
        raise InputError(f"{PRESET_KEY} = {name!r} is not allowed; it must be one of {', '.join(LINKS)}")
    return LINKS[name.lower()] | values
