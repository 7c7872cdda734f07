"""Wiring TPs and links together, and running them until the observer has its verdict."""

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import simpy

from emu.network.compute import Delay, Processor, undisturbed
from emu.network.detection import Team, detect, form_teams
from emu.network.faults import crash_ns, since
from emu.network.history import MESSAGE, STEP, History, MessageRow, Table
from emu.network.node import Node, Pace
from emu.network.observer import Observer
from emu.network.transport.fabric import Fabric
from emu.network.transport.link import Link
from emu.network.transport.path import Path, Wire
from emu.network.transport.protocols import Datagrams, Reliable, Updates
from emu.network.transport.wiring import Wiring
from emu.scenario.settings import Scenario

Progress = Callable[[int, int], None]
"""Takes the newest round and the simulated time in nanoseconds."""


class Crew(NamedTuple):
    """What runs on the members of a team."""

    processors: Sequence[Processor]
    reliable: bool = True
    pace: Pace | None = None


class Emulation:
    """One process for each TP. No barrier joins them: only messages make one wait for another."""

    def __init__(self, scenario: Scenario, talks: nx.Graph, wiring: Wiring, start_ns: int = 0) -> None:
        """`talks` is the X2 graph. Time 0 of this solve is `start_ns` on the clock of the faults."""
        self._scenario, self._wiring, self._env = scenario, wiring, simpy.Environment()
        self._faults = since(list(map(wiring.locate, scenario.faults)), start_ns)
        self._knowledge = detect(wiring, self._faults, scenario.transport.detection)
        self.teams = form_teams(wiring, talks, self._knowledge)
        self._steps: list[tuple[int, ...]] = []
        self._messages: list[MessageRow] = []
        switched = scenario.transport.is_switched
        self._fabric = (
            Fabric(self._env, scenario, wiring, talks, self._faults, [start_ns]) if switched else None
        )
        self._path: Callable[[int, int], Path] = self._fabric.route if self._fabric else cache(self._wire)

    def run(
        self, staff: Callable[[Team], Crew], observer: Observer, progress: Progress | None = None
    ) -> History:
        env, steps, fabric = self._env, self._steps, self._fabric
        if fabric:
            for known in self._knowledge:
                self._at(known.start_ns, partial(fabric.avoid, known.down))
        for team, until_ns in zip(
            self.teams, [*(team.start_ns for team in self.teams[1:]), math.inf], strict=True
        ):
            self._at(team.start_ns, partial(self._start, team, until_ns, staff, observer))
        end_ns, now, reported = None, 0, 0
        with undisturbed():
            while end_ns is None:
                env.step()
                upcoming = env.peek()
                if upcoming > now:
                    end_ns = observer.close_instant(now, upcoming)
                    if progress and len(steps) >= reported + self._wiring.tps:
                        reported = len(steps)
                        progress(max(observer.rounds), now)
                    now = upcoming  # type: ignore[assignment]
        ports = fabric.use(end_ns) if fabric else ()
        return observer.history(_table(steps, STEP), _table(self._messages, MESSAGE), end_ns, ports)

    def _start(self, team: Team, until_ns: float, staff: Callable[[Team], Crew], observer: Observer) -> None:
        env, scenario, members, crew = self._env, self._scenario, team.members, staff(team)
        lead = scenario.algorithm.max_lead if scenario.algorithm.schedule == "bounded" else None
        nodes = [
            Node(env, tp, team.graph[place], self._faults, lead, until_ns) for place, tp in enumerate(members)
        ]
        observer.note_team(team.start_ns, members)
        for place, (tp, node) in enumerate(zip(members, nodes, strict=True)):
            silent_ns = min(until_ns, crash_ns(self._faults, tp))
            for other in team.graph[place]:
                path, deliver = self._path(tp, members[other]), partial(nodes[other].mailbox.file, place)
                if not crew.reliable:
                    node.transports[other] = Updates(
                        path, self._messages, deliver, scenario.algorithm.async_backlog
                    )
                elif path.can_lose:
                    back = self._path(members[other], tp)
                    node.transports[other] = Reliable(env, path, self._messages, deliver, back, silent_ns)
                else:  # A path that cannot lose needs no acknowledgements, and carries none.
                    node.transports[other] = Datagrams(path, self._messages, deliver)
            delay = Delay(scenario.compute, tp, self._wiring.tps)
            env.process(node.live(place, crew.processors[place], delay, crew.pace, observer, self._steps))

    def _wire(self, src: int, dst: int) -> Wire:
        scenario = self._scenario
        return Wire(
            scenario,
            Link(src, dst, self._wiring.settings(scenario.x2, src, dst), scenario.seed, self._faults),
        )

    def _at(self, time_ns: int, action: Callable[[], None]) -> None:
        self._env.timeout(time_ns).callbacks.append(lambda _: action())


def _table(rows: Sequence[Sequence[int]], columns: np.dtype[Any]) -> Table:
    return np.fromiter(chain.from_iterable(rows), "<i8").view(columns)
