"""Graphs from GraphML, GML and edge lists."""

import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import networkx as nx
import numpy as np

from emu.arrays import Floats, Ints
from emu.errors import InputError
from emu.files.graph_markup import parse_markup
from emu.files.numbers import check_range, read_numbers
from emu.files.positions import METRES, Places, places_in
from emu.files.table import Heading, Row, Table, identity, listing, parse_table, squeeze, tidy
from emu.notices import notify
from emu.scenario.text import read_text

LATENCY, BANDWIDTH, LENGTH = range(3)
"""The columns of a graph's `values`, in ns, bit/s and m."""

_TIMES = {
    unit: factor
    for short, long, factor in (
        ("us", "micro", 1e3),
        ("ns", "nano", 1.0),
        ("ms", "milli", 1e6),
        ("s", "", 1e9),
    )
    for unit in (short, f"{short}ec", f"{long}seconds")
}
_RATES = {
    prefix + tail: factor
    for prefix, factor in (("m", 1e6), ("", 1.0), ("k", 1e3), ("g", 1e9), ("t", 1e12))
    for tail in ("bps", "bs", "bits", "bit")
}
_QUANTITIES = {
    LATENCY: (Heading("latency|delay", _TIMES), (0, 1e11), "from 0s to 100s"),
    BANDWIDTH: (
        Heading("bandwidth|bw|capacity|rate|datarate|speedraw|bitspers(?:econd)?", _RATES),
        (1e3, 1e18),
        "1kbps or more",
    ),
    LENGTH: (Heading("length|distance|dist", METRES), (0, 1e9), "from 0km to 1000000km"),
}
_ENDS = [
    (Heading(first), Heading(second))
    for first, second in (
        ("(?:source|src|from)(?:id|node|site|tp)?", "(?:target|destination|dst|dest|to)(?:id|node|site|tp)?"),
        ("(?:node|site|tp|end)[a1]", "(?:node|site|tp|end)[b2]"),
        ("u", "v"),
    )
]
_BARE_PAIRS = re.compile(r"\s*[0-9]+ *([,;\t ]) *[0-9]+ *$", re.MULTILINE)


@dataclass(frozen=True, eq=False)
class GraphFile:
    """Nodes are in the order of their ids if those are numbers, and else in that of the file."""

    ids: Sequence[str]
    labels: Sequence[str]
    """A node's id, if it has no label. Labels may repeat."""
    places: Places | None
    links: Ints
    """Pairs of nodes; each pair is there once."""
    values: Floats
    """A row for each link, with NaN where the file says nothing."""
    read: Sequence[str]
    """The columns or attributes that gave them."""

    def describe(self, nodes: Iterable[int]) -> str:
        pairs = [(self.labels[node], self.ids[node]) for node in nodes]
        return listing([label if label == name else f"{label} (id {name})" for label, name in pairs], 30)


def read_graph(path: Path, ignored: Collection[int] = ()) -> GraphFile:
    """Read a graph, but for the `ignored` columns of its values."""
    text = read_text(path)
    if (markup := parse_markup(path, text.strip())) is not None:
        nodes, edges, ends = _tabulate_markup(path, markup)
        unused = [index for index, name in enumerate(edges.header) if name.lower() not in ("id", "key")]
    else:
        nodes, edges, ends, unused = _read_edge_list(path, text)
    if not nodes.rows:
        raise InputError(f"{path} has no nodes; add one for each TP")
    places, values, read = places_in(nodes, None), np.full((len(edges.rows), len(_QUANTITIES)), np.nan), []
    for column, (heading, bounds, allowed) in _QUANTITIES.items():
        unused = [index for index in unused if heading.unit_of(edges.header[index]) is None]
        if column in ignored or (index := edges.find(heading)) is None:
            continue
        name = edges.header[index]
        if (
            column == LENGTH
            and places
            and not np.isnan(places.points).any()
            and _lacks_unit(edges, index, heading)
        ):
            notify(
                f"{path}: {name} has no unit, so the nodes' coordinates give the lengths. "
                f"Name it {name}_km to use it."
            )
            continue
        unit = "bps" if re.match("linkspeedraw|bitspers", squeeze(name)) else None
        values[:, column] = read_numbers(edges, index, heading, unit)
        check_range(edges, index, values[:, column], bounds, allowed)
        read.append(name)
        if blank := [edges.rows[row].where for row in np.flatnonzero(np.isnan(values[:, column])).tolist()]:
            notify(f"{path} has no {name} for {listing(blank, 3)}; the scenario's settings fill in.")
    if unused:
        notify(
            f"{path}: not used: {listing([edges.header[index] for index in unused], 8)}. "
            "Links take values from names like latency_us, bandwidth_mbps and length_km."
        )
    ids = nodes.column(0)
    label = next((index for index, name in enumerate(nodes.header) if name.lower() in ("label", "name")), 0)
    labels = [given or name for given, name in zip(nodes.column(label), ids, strict=True)]
    return GraphFile(ids, labels, places, *_merge(path, ends, values), read)


def _lacks_unit(table: Table, index: int, heading: Heading) -> bool:
    return not heading.unit_of(table.header[index]) and not any(
        cell[-1:].isalpha() for cell in table.column(index)
    )


def _in_order(ids: Iterable[str]) -> list[str]:
    names = list(ids)
    return sorted(names, key=int) if all(re.fullmatch("[0-9]{1,18}", name) for name in names) else names


def _read_edge_list(path: Path, text: str) -> tuple[Table, Table, list[tuple[int, int]], list[int]]:
    """Return the nodes, the edges, each edge's ends, and the columns other than the ends."""

    def end_columns(cells: Sequence[str]) -> list[tuple[Heading, Heading]]:
        return [pair for pair in _ENDS if pair[0].among(cells) and pair[1].among(cells)]

    bare = _BARE_PAIRS.match(text[:200])
    header = f"source{bare[1]}target\n" if bare else ""
    table = parse_table(path, header + text, lambda cells: bool(end_columns(cells)), "source and target")
    if bare:
        rows = [Row(f"line {int(row.where.split()[1]) - 1}", row.cells) for row in table.rows]
        table = Table(path, table.header, rows, table.delimiter)
    columns = [table.find(heading) or 0 for heading in end_columns(table.header)[0]]
    pairs = list(zip(*map(table.column, columns), strict=True))
    spelling: dict[str, str] = {}
    for row, pair in enumerate(pairs):
        for column, name in zip(columns, pair, strict=True):
            if not name:
                raise table.refusal(row, column, "names no node; fill it in, or remove the row")
            spelling.setdefault(identity(name), name)
    order = {name: node for node, name in enumerate(_in_order(spelling))}
    nodes = Table(path, ["#"], [Row("", [name if name.isdecimal() else spelling[name]]) for name in order])
    others = [index for index, name in enumerate(table.header) if name and index not in columns]
    return nodes, table, [(order[identity(a)], order[identity(b)]) for a, b in pairs], others


def _tabulate_markup(path: Path, graph: nx.MultiGraph) -> tuple[Table, Table, list[tuple[int, int]]]:
    if len(set(map(str, graph))) < len(graph):
        raise InputError(f"{path} gives several nodes one id; give each its own")
    graph = nx.relabel_nodes(graph, str)
    order = {name: node for node, name in enumerate(_in_order(graph))}
    nodes = [(f"node {name}", {"#": name} | graph.nodes[name]) for name in order]
    edges = [(f"edge {a} - {b}", data) for a, b, data in graph.edges(data=True)]
    return (
        _tabulate(path, nodes, graph.graph.get("node_default")),
        _tabulate(path, edges, graph.graph.get("edge_default")),
        [(order[a], order[b]) for a, b in graph.edges()],
    )


def _tabulate(path: Path, items: Sequence[tuple[str, Mapping[str, Any]]], defaults: Any) -> Table:
    defaults = defaults if isinstance(defaults, dict) else {}
    header = list(dict.fromkeys(name for data in (*(data for _, data in items), defaults) for name in data))
    if len(header) > 200:
        raise InputError(f"{path} has more than 200 different attributes; keep only those that are used")
    rows = [
        Row(where, [tidy(str(data.get(name, defaults.get(name, "")))) for name in header])
        for where, data in items
    ]
    return Table(path, list(map(str, header)), rows)


def _merge(path: Path, ends: Sequence[tuple[int, int]], values: Floats) -> tuple[Ints, Floats]:
    """Drop loops. Of parallel edges keep the quickest, then the shortest, then the widest."""
    pairs = np.sort(np.array(ends, np.int64).reshape(-1, 2), axis=1)
    order = np.lexsort((-values[:, BANDWIDTH], values[:, LENGTH], values[:, LATENCY]))
    order = order[pairs[order, 0] != pairs[order, 1]]
    links, first, link_of = np.unique(pairs[order], axis=0, return_index=True, return_inverse=True)
    kept = values[order[first]]
    if not np.array_equal(kept[link_of.ravel()], values[order], equal_nan=True):
        notify(f"{path} joins some nodes by several edges that differ. Only the quickest of them is used.")
    return links, kept
