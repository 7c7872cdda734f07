"""Wiring TPs and links together, and running them until the observer has its verdict."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import simpy

from emu.network.compute import Delay, Processor, undisturbed
from emu.network.faults import crash_ns
from emu.network.history import MESSAGE, STEP, History, MessageRow, Table
from emu.network.link import Link
from emu.network.node import Node, Pace
from emu.network.observer import Observer
from emu.network.topology import link_settings
from emu.network.transport import Datagrams, Reliable, Updates
from emu.scenario.settings import Scenario

Progress = Callable[[int, int], None]
"""Takes the newest round and the simulated time in nanoseconds."""


def make_links(scenario: Scenario, graph: nx.Graph) -> dict[tuple[int, int], Link]:
    return {
        (src, dst): Link(src, dst, link_settings(scenario.x2, edge), scenario.seed, scenario.faults)
        for src in graph
        for dst, edge in graph[src].items()
    }


def emulate(
    scenario: Scenario,
    graph: nx.Graph,
    processors: Sequence[Processor],
    observer: Observer,
    reliable: bool,
    progress: Progress | None = None,
    pace: Pace | None = None,
) -> History:
    """Run one process for each TP. No barrier joins them: only messages make one wait for another."""
    env = simpy.Environment()
    steps: list[tuple[int, ...]] = []
    messages: list[MessageRow] = []
    lead = scenario.algorithm.max_lead if scenario.algorithm.schedule == "bounded" else None
    nodes = [Node(env, tp, graph[tp], scenario.faults, lead) for tp in range(len(graph))]
    links = make_links(scenario, graph)
    for (src, dst), link in links.items():
        deliver = partial(nodes[dst].mailbox.file, src)
        transport: Datagrams
        if not reliable:
            transport = Updates(link, messages, deliver, scenario.algorithm.async_backlog)
        elif link.can_lose:
            transport = Reliable(env, link, messages, deliver, links[dst, src])
        else:  # A link that cannot lose needs no acknowledgements, and carries none.
            transport = Datagrams(link, messages, deliver)
        nodes[src].transports[dst] = transport
    for tp, node in enumerate(nodes):
        env.process(node.live(processors[tp], Delay(scenario.compute, tp, len(nodes)), pace, observer, steps))

    # A crash within the TTI counts even if all TPs have stopped before it.
    crashes = (crash_ns(scenario.faults, tp) for tp in graph)
    last_crash_ns = max((time for time in crashes if time <= scenario.deadline.tti), default=0)
    end_ns, now, reported = None, 0, 0
    with undisturbed():
        while end_ns is None:
            env.step()
            upcoming = env.peek()
            if upcoming > now:
                end_ns = observer.close_instant(now, upcoming)
                end_ns = None if now < last_crash_ns else end_ns
                if progress and len(steps) >= reported + len(nodes):
                    reported = len(steps)
                    progress(max(observer.rounds), now)
                now = upcoming  # type: ignore[assignment]
    return observer.history(_table(steps, STEP), _table(messages, MESSAGE), end_ns)


def _table(rows: Sequence[tuple[int, ...]], columns: np.dtype[Any]) -> Table:
    return np.fromiter(chain.from_iterable(rows), "<i8").view(columns)
