"""Lists of sites and UEs, in metres or in latitude and longitude."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from string import ascii_letters

import numpy as np

from emu.arrays import Floats
from emu.errors import InputError
from emu.files import earth
from emu.files.numbers import check_range, read_numbers
from emu.files.table import Heading, Table, listing, parse_table
from emu.notices import notify
from emu.scenario.text import read_text

METRES = {"km": 1e3, "m": 1.0, "ft": 0.3048} | dict.fromkeys(("metres", "meters"), 1.0)
_DEGREES = dict.fromkeys(("deg", "degrees", "dd", "decimaldegrees", "wgs84"), 1.0)
_GLOBE = (
    Heading("latitude|lat", _DEGREES | {"n": 1, "s": -1}),
    Heading("longitude|long|lon|lng", _DEGREES | {"e": 1, "w": -1}),
)
_PLANE = Heading("x(?:pos|coord)?|easting|east", METRES), Heading("y(?:pos|coord)?|northing|north", METRES)
_NAMES = Heading("name|label"), Heading("id|site|tp|bs|node|nodeid")
_OTHER_NAMES = Heading(r"\w*(?:id|name|label|code|nr|no|number|index|cell|station|mast|tower|enb|gnb|pci)")


@dataclass(frozen=True, eq=False)
class Places:
    points: Floats
    """Rows of latitude and longitude if `on_globe`, and else of x and y in metres."""
    on_globe: bool
    names: Sequence[Sequence[str]] = ()
    """Each column that names the places."""
    other_names: Sequence[Sequence[str]] = ()
    """Columns that may name them, and so count only if they match in full."""
    reading: str = ""
    """Which columns gave the points, and in what unit."""

    def __len__(self) -> int:
        return len(self.points)

    def take(self, rows: Sequence[int]) -> "Places":
        names, others = (
            [[column[row] for row in rows] for column in own] for own in (self.names, self.other_names)
        )
        return replace(self, points=self.points[list(rows)], names=names, other_names=others)

    def middle(self) -> Floats:
        return earth.middle(self.points) if self.on_globe else np.asarray(self.points.mean(axis=0))

    def apart(self, first: Floats, second: Floats) -> Floats:
        """Return the metres between corresponding points, given in this list's coordinates."""
        return earth.arcs(first, second) if self.on_globe else np.asarray(np.hypot(*(first - second).T))

    def in_metres(self, sites: "Places") -> Floats:
        """Return the points on the plane of `sites`."""
        return earth.project(self.points, sites.middle()) if self.on_globe else self.points


def _is_header(cells: Sequence[str]) -> bool:
    return any(first.among(cells) and second.among(cells) for first, second in (_GLOBE, _PLANE))


def read_places(path: Path, are_sites: bool = True) -> Places:
    table = parse_table(path, read_text(path), _is_header, "x and y in metres, or latitude and longitude")
    places = places_in(table, "m")
    assert places is not None
    columns = [table.find(heading) for heading in (_GLOBE if places.on_globe else _PLANE)]
    for row, axis in np.argwhere(np.isnan(places.points))[:1].tolist():
        raise table.refusal(row, columns[axis] or 0, "gives no position; fill it in, or remove the row")
    bare = not places.on_globe and not _unit(table, columns[0] or 0)
    if bare and _look_like_degrees(places.points, are_sites):
        raise InputError(
            f"the positions in {path} lie within {np.ptp(places.points, axis=0).max():.2g} m, and look like "
            "degrees; head the columns longitude and latitude, or x_m and y_m if they are metres"
        )
    used = {
        *columns,
        *(index for heading in (*_NAMES, _OTHER_NAMES) for index in heading.among(table.header)),
    }
    unused = [name for index, name in enumerate(table.header) if name and index not in used]
    if bare or unused:
        notify(f"{path}: positions are {places.reading}{f'; not used: {listing(unused, 5)}' * bool(unused)}.")
    return places


def _unit(table: Table, index: int) -> str:
    """Return what the heading of a column of x or y states, or else its first cell."""
    stated = (heading.unit_of(table.header[index]) for heading in _PLANE)
    cell = table.column(index)[0]
    return next(filter(None, stated), cell.removeprefix(cell.rstrip(ascii_letters)))


def _check_units(table: Table, columns: Sequence[int]) -> None:
    for stated, bare in (columns, columns[::-1]):
        if METRES.get(unit := _unit(table, stated).lower(), 1) != 1 and not _unit(table, bare):
            raise InputError(
                f"{table.path} gives {table.header[stated]} in {unit}, but {table.header[bare]} in no unit; "
                "put the unit in both headings"
            )


def _look_like_degrees(points: Floats, are_sites: bool) -> bool:
    """They are on the globe, away from its origin, and closer together than UEs or sites can be."""
    reach, spread = np.sort(np.abs(points).max(axis=0)), np.ptp(points, axis=0).max()
    if not (spread > 0 and reach[0] <= 90 and 1 < reach[1] <= 180):
        return False
    spacing = spread / np.sqrt(len(points))
    return bool(spread < 0.5 or (are_sites and spacing < 5 and reach[1] > 2 * spread and (points % 1).any()))


def places_in(table: Table, plane_unit: str | None) -> Places | None:
    """Return the positions in a table, with NaN where one is missing.

    Without `plane_unit`, x and y count only if their headings state a unit.
    """
    names = [table.column(index) for heading in _NAMES for index in heading.among(table.header)]
    others = [table.column(index) for index in _OTHER_NAMES.among(table.header)]
    for pair, unit, limits in ((_GLOBE, "deg", (90, 360)), (_PLANE, plane_unit, (1e8, 1e8))):
        found = [each.among(table.header) for each in pair]
        if not all(found) or not (unit or pair[0].unit_of(table.header[found[0][0]])):
            continue
        axes, reading = [], " and ".join(table.header[own[0]] for own in found)
        reading += (
            " in degrees" if pair is _GLOBE else "" if _unit(table, found[0][0]) else ", taken as metres"
        )
        for heading, limit in zip(pair, limits, strict=True):
            index = table.find(heading) or 0
            axes.append(read_numbers(table, index, heading, unit))
            advice = " degrees; check that the columns are not swapped" if pair is _GLOBE else " m"
            check_range(table, index, axes[-1], (-limit, limit), f"from {-limit:g} to {limit:g}{advice}")
        if pair is _PLANE:
            _check_units(table, [own[0] for own in found])
        return Places(np.column_stack(axes), pair is _GLOBE, names, others, reading)
    return None
