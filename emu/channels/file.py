"""Channels from users' files: choosing the variable, and putting its axes in order."""

import math
from collections.abc import Iterator

import numpy as np

from emu.arrays import Complexes, Floats
from emu.channels.source import ChannelSource
from emu.errors import InputError
from emu.files.stored_arrays import ArrayFile
from emu.scenario.groups.carrier import MAX_SUBBANDS
from emu.scenario.groups.channel import AXES, INDEXED_AXES, WHOLE_AXES, Channel
from emu.scenario.groups.network import MAX_ANTENNAS, MAX_TPS, MAX_UES
from emu.scenario.settings import Scenario

MAX_ENTRIES = 2**25
LARGEST_ENTRY = 1e50
"""Beyond this, products of powers overflow."""

_LIMITS = (
    (10**6, "times"),
    (MAX_TPS, "TPs"),
    (MAX_SUBBANDS, "subbands"),
    (MAX_UES, "UEs"),
    (MAX_ANTENNAS, "receive antennas"),
    (MAX_ANTENNAS, "transmit antennas"),
)


class StoredChannels(ChannelSource):
    def __init__(self, scenario: Scenario, sites: Floats, ues: Floats | None, channel: Complexes) -> None:
        super().__init__(scenario, sites, ues, on_grid=False)
        self._channel = channel

    @property
    def ues(self) -> Floats | None:
        return self.listed_ues

    def over_time(self, step_ns: int, speed_km_h: float) -> Iterator[Complexes]:
        for channel in in_full(self._channel):
            yield np.repeat(channel, self.scenario.carrier.subbands // channel.shape[1], axis=1)


def in_full(channel: Complexes) -> Complexes:
    """Give what `read_channel` returns all of `WHOLE_AXES`."""
    return channel if channel.ndim == len(WHOLE_AXES) else channel[None, :, None]


def read_channel(file: ArrayFile, settings: Channel) -> Complexes:
    """Return the channel that `settings` pick from a file, with `AXES` or, if it has more, `WHOLE_AXES`."""
    name = _variable(file, settings)
    stored, what = file.variables[name].shape, f"{name} in {file.path}" if name else str(file.path)
    axes = _axes(file, name, settings, what)
    shape = stored + (1,) * (len(axes) - len(stored))
    for axis in INDEXED_AXES:
        if getattr(settings, axis) is not None and axis not in axes:
            raise InputError(f"channel.{axis} is set, but channel.axes names no {axis} axis; add it there")
    index = tuple(_index(axis, size, settings, what) for axis, size in zip(axes, shape, strict=True))
    kept = [(axis, size) for axis, size in zip(axes, shape, strict=True) if axis in WHOLE_AXES]
    sizes = [math.prod(size for axis, size in kept if axis == wanted) for wanted in WHOLE_AXES]
    _check_sizes(sizes, f"{what}, of shape {stored} with axes {','.join(axes)},")

    part = np.reshape(file.read(name, index[: len(stored)]), [size for _, size in kept])
    order = sorted(range(len(kept)), key=lambda place: WHOLE_AXES.index(kept[place][0]))
    with np.errstate(all="ignore"):
        channel = np.array(part.transpose(order), np.complex128, order="C").reshape(sizes)
        if not (finite := np.isfinite(channel)).all():
            tp, ue = np.argwhere(~finite.all(axis=(0, 2, 4, 5)))[0]
            raise InputError(
                f"{what} has NaN or infinite entries, first from TP {tp} to UE {ue}; "
                "replace them, with 0 for a missing path"
            )
        channel *= settings.gain
        if not np.abs(channel).max() <= LARGEST_ENTRY:
            raise InputError(f"{what} has entries above {LARGEST_ENTRY:g}; scale it down with channel.gain")
    return channel if {"time", "subband"} & set(axes) else channel[0, :, 0]


def _variable(file: ArrayFile, settings: Channel) -> str:
    name, variables = settings.variable, file.variables
    if file.form == "npy":
        if name:
            raise InputError(f"{file.path} holds one array without a name; leave out channel.variable")
        name = ""
    elif name is None:
        numeric = [key for key, each in variables.items() if each.numeric]
        arrays = [key for key in numeric if math.prod(variables[key].shape) > 1] or numeric or list(variables)
        name = "H" if _is_from_emu(file) else arrays[0] if len(arrays) == 1 else None
    if name is None or name not in variables:
        fix = "name the channel with channel.variable" if name is None else f"there is no {name!r} among them"
        raise InputError(f"{file.path} holds {file.contents() or 'no arrays'}; {fix}")
    if not variables[name].numeric:
        raise InputError(
            f"{name or 'the array'} in {file.path} is of type {variables[name].kind}; "
            "stack the channel into one array of numbers, and save that"
        )
    return name


def _is_from_emu(file: ArrayFile) -> bool:
    """Tell whether `--save` wrote this file."""
    shapes = {name: each.shape for name, each in file.variables.items()}
    h = shapes.get("H", ())
    return file.form == "npz" and len(h) in (4, 5) and shapes.get("Q") == (*h[:-2], h[-1], h[-1])


def _axes(file: ArrayFile, name: str, settings: Channel, what: str) -> list[str]:
    shape = file.variables[name].shape
    if settings.axes is None:
        if (len(shape) == 4 and file.form == "npy") or (name == "H" and _is_from_emu(file)):
            return ["subband", *AXES][-len(shape) :]
        raise InputError(
            f"{what} has shape {shape}, and its axes could be in any order; "
            f"name each in channel.axes, from {', '.join((*AXES, 'subband', 'time', *INDEXED_AXES))}"
        )
    axes = settings.axes.split(",")
    if len(axes) < len(shape) or (len(axes) > len(shape) and file.form != "mat"):
        raise InputError(
            f"channel.axes = {settings.axes!r} names {len(axes)} axes, but {what} has shape {shape}; "
            "give one name for each axis"
        )
    return axes


def _index(axis: str, size: int, settings: Channel, what: str) -> int | slice:
    if axis in WHOLE_AXES:
        return slice(None)
    if size < 1:
        raise InputError(f"{what} is empty; save the channel again")
    chosen: int | None = int(axis) if axis.isdecimal() else getattr(settings, axis)
    if chosen is None and size > 1:
        raise InputError(
            f"{what} has {size} {axis}s; choose one with channel.{axis}, "
            f"or sweep with --vary channel.{axis}=0:{size - 1}:1"
        )
    if chosen and chosen >= size:
        key = f"the index {axis} in channel.axes" if axis.isdecimal() else f"channel.{axis} = {chosen}"
        raise InputError(f"{key} is not allowed; for {what} it must be from 0 to {size - 1}")
    return chosen or 0


def _check_sizes(sizes: list[int], what: str) -> None:
    for size, (most, things) in zip(sizes, _LIMITS, strict=True):
        if not 1 <= size <= most:
            raise InputError(
                f"{what} has {size:,} {things}, where 1 to {most:,} are allowed; "
                "check channel.axes, or save a part of it"
            )
    if math.prod(sizes) > MAX_ENTRIES:
        raise InputError(f"{what} gives more than the {MAX_ENTRIES:,} entries allowed; save a part of it")
