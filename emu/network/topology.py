"""X2 graphs. Nodes are TP indices."""

import math
from collections.abc import Mapping

import networkx as nx
import numpy as np

from emu.arrays import Floats, Ints
from emu.channels.layout import distances
from emu.errors import InputError
from emu.scenario.groups.x2 import X2

FIBRE_NS_PER_KM = 5000
EDGE_VALUES = ("latency", "bandwidth", "length")
"""What an edge may have of its own, in ns, bit/s and m."""


def build_graph(topology: str, sites: Floats) -> nx.Graph:
    """Return the connected graph of a named topology. Rings and lines follow the order of the TPs."""
    tps = len(sites)
    if topology.endswith("nn"):
        graph = _nearest_neighbours(sites, int(topology.removesuffix("nn")))
    elif topology == "star":
        graph = nx.star_graph(tps - 1)
    elif topology == "ring" and tps > 2:
        graph = nx.cycle_graph(tps)
    elif topology in ("ring", "line"):
        graph = nx.path_graph(tps)
    else:
        graph = nx.complete_graph(tps)
    cut_off = sorted(set(graph) - max(nx.connected_components(graph), key=len))
    if cut_off:
        raise InputError(
            f"x2.topology = {topology!r} cuts off TPs {', '.join(map(str, cut_off))}; link more neighbours"
        )
    apart = distances(sites, sites).tolist()
    for first, second, edge in graph.edges(data=True):
        edge["length"] = apart[first][second]
    return nx.freeze(graph)


def listed_graph(tps: int, links: Ints, values: Floats) -> nx.Graph:
    """Return the graph of these pairs of TPs. `values` has a row of `EDGE_VALUES` for each, or NaNs."""
    graph = nx.empty_graph(tps)
    for pair, row in zip(links.tolist(), values.tolist(), strict=True):
        own = {name: value for name, value in zip(EDGE_VALUES, row, strict=True) if not math.isnan(value)}
        graph.add_edge(
            *pair, **{name: value if name == "length" else round(value) for name, value in own.items()}
        )
    return nx.freeze(graph)


def link_settings(x2: X2, edge: Mapping[str, float]) -> X2:
    """Return the settings of one link: its edge's own values, and the scenario's for the rest."""
    per_km = x2.latency_per_km
    if per_km is None:
        per_km = FIBRE_NS_PER_KM if x2.file else 0
    latency = edge.get("latency", x2.latency + round(per_km * edge.get("length", 0) / 1000))
    bandwidth = edge.get("bandwidth", x2.bandwidth)
    if (latency, bandwidth) == (x2.latency, x2.bandwidth):
        return x2
    return x2.model_copy(update={"latency": latency, "bandwidth": bandwidth})


def check_effect(key: str, x2: X2, graph: nx.Graph) -> None:
    """Raise an InputError if `key` is to be varied, but the graph's own values leave it no link."""
    name = {"x2.latency": "latency", "x2.latency_per_km": "latency", "x2.bandwidth": "bandwidth"}.get(key)
    if name and graph.edges and all(name in edge for *_, edge in graph.edges(data=True)):
        raise InputError(
            f"varying {key} would change nothing, since {x2.file} gives every link its own {name}; "
            f"set x2.override = {name} to use x2.{name} for all links"
        )


def _nearest_neighbours(sites: Floats, k: int) -> nx.Graph:
    """Link each TP both ways with its k nearest. Of equally near TPs, the lower index wins."""
    apart = distances(sites, sites)
    apart = (apart / float(apart.max() or 1)).round(9)
    np.fill_diagonal(apart, np.inf)
    nearest = np.argsort(apart, axis=1, kind="stable")[:, : min(k, len(sites) - 1)]
    graph = nx.empty_graph(len(sites))
    graph.add_edges_from((tp, other) for tp, others in enumerate(nearest.tolist()) for other in others)
    return graph
