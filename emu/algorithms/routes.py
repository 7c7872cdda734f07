"""Trees over the X2 graph. Every TP derives the same ones from its configuration, before time 0."""

from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import networkx as nx
import numpy as np

from emu.algorithms.agent import Inbox, Payload, Step
from emu.arrays import Complexes


class Tree(NamedTuple):
    """Shortest paths between a root and all TPs."""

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
    return Tree(parent, children, below)


@lru_cache(maxsize=1)
def hub_tree(graph: nx.Graph) -> Tree:
    """Return the tree of the TP that is fewest hops from the farthest one."""
    return tree_from(graph, min(nx.center(graph)))


def is_full_mesh(graph: nx.Graph) -> bool:
    return bool(2 * graph.number_of_edges() == len(graph) * (len(graph) - 1))


class Collection:
    """One TP's part in bringing a message from every TP to the hub, and a result back to each."""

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

    def relay(self, inbox: Inbox, own: Payload, unpack: Callable[[Payload], Complexes]) -> Step:
        """At any TP but the hub: pass a result down, or reports up. In the first step, that is its own."""
        assert self.parent is not None
        if inbox and inbox[0][0] == self.parent:
            return self.pass_down([inbox[0][1]], unpack)
        reports, waiting = [report for _, report in inbox] or [own], self.hear(child for child, _ in inbox)
        return Step(1, send=[(self.parent, report) for report in reports], wait=waiting or (self.parent,))

    def pass_down(self, results: Sequence[Payload], unpack: Callable[[Payload], Complexes]) -> Step:
        """Output this TP's own result, and send the others on. Each starts with the index of its TP."""
        self._results_owed -= len(results)
        by_tp = {int(np.frombuffer(result, "<i4", count=1)[0]): result for result in results}
        output = unpack(by_tp.pop(self._tp)) if self._tp in by_tp else None
        send = [(self._towards[tp], result) for tp, result in by_tp.items()]
        wait = (self.parent,) if self._results_owed and self.parent is not None else ()
        return Step(1, output, send, wait, done=not wait)
