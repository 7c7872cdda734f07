"""Trees over the X2 graph. Every TP derives the same ones from its configuration, before time 0."""

from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import networkx as nx

from emu.algorithms.protocol import Inbox, Payload, Step


class Tree(NamedTuple):
    """Shortest paths between a root and all TPs."""

    root: int
    parent: dict[int, int]
    children: dict[int, tuple[int, ...]]
    below: dict[int, tuple[int, ...]]
    """Each TP with all the TPs that reach the root through it."""


def tree_from(graph: nx.Graph, root: int) -> Tree:
    parent = dict(nx.bfs_predecessors(graph, root, sort_neighbors=sorted))
    children: dict[int, tuple[int, ...]] = dict.fromkeys(graph, ())
    below: dict[int, tuple[int, ...]] = {tp: (tp,) for tp in graph}
    for tp, above in reversed(parent.items()):
        children[above] = (tp, *children[above])
        below[above] += below[tp]
    return Tree(root, parent, children, below)


@lru_cache(maxsize=1)
def hub_tree(graph: nx.Graph) -> Tree:
    """Return the tree of the TP that is fewest hops from the farthest one."""
    return tree_from(graph, min(nx.center(graph)))


def is_full_mesh(graph: nx.Graph) -> bool:
    return bool(2 * graph.number_of_edges() == len(graph) * (len(graph) - 1))


class Collection:
    """One TP's part in bringing a message from every TP to the hub, and one back to each."""

    def __init__(self, graph: nx.Graph, tp: int) -> None:
        tree, self._tp = hub_tree(graph), tp
        self.parent = tree.parent.get(tp)
        self._owed = {child: len(tree.below[child]) for child in tree.children[tp]}
        self._towards = {other: child for child in self._owed for other in tree.below[child]}
        self._results_owed = len(tree.below[tp])

    def hear(self, children: Iterable[int]) -> tuple[int, ...]:
        """Count a message from each, and return the children that owe more."""
        for child in children:
            self._owed[child] -= 1
        return tuple(child for child, owed in self._owed.items() if owed)

    def pass_up(self, inbox: Inbox, own: Payload) -> Step:
        """At any TP but the hub: pass on the children's reports or, in the first step, its own."""
        assert self.parent is not None
        reports, waiting = [report for _, report in inbox] or [own], self.hear(child for child, _ in inbox)
        return Step(1, send=[(self.parent, report) for report in reports], wait=waiting or (self.parent,))

    def hand_out(
        self, results: Sequence[tuple[int, Payload]]
    ) -> tuple[Payload | None, list[tuple[int, Payload]], tuple[int, ...]]:
        """Take pairs of TP and result. Return this TP's own, what to pass on, and whom to wait for."""
        self._results_owed -= len(results)
        own = next((result for tp, result in results if tp == self._tp), None)
        send = [(self._towards[tp], result) for tp, result in results if tp != self._tp]
        return own, send, (self.parent,) if self._results_owed and self.parent is not None else ()
