"""The central baseline under a rate objective: channels travel to one TP, which runs WMMSE for all."""

import numpy as np

from emu.algorithms.protocol import CarrierAgent, Inbox, Payload, Step, Tp, share_out
from emu.algorithms.routes import Collection
from emu.algorithms.wmmse.step_control import stop_gap_of
from emu.scenario.groups.algorithm import Algorithm
from emu.solvers.wmmse.network import Network
from emu.solvers.wmmse.state import state_bytes

WINDOW = 4


class CentralWmmse(CarrierAgent):
    """A message is a TP's index with its channel or its precoders. Each pass over the TPs is one step."""

    objectives = ("sum-rate", "fair")
    counts_work, revision = True, 3
    only_solver = "fast"
    reads = ("stop_gap",)
    needs_every_message = True

    @classmethod
    def working_bytes(cls, settings: Algorithm, tps: int, ues: int, antennas: int, links: int) -> int:
        return state_bytes(tps, ues, antennas)

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp)
        assert tp.plan
        self._route, self._inbox = Collection(tp.graph, tp.index), list[tuple[int, Payload]]()
        self._report = np.array(
            [(tp.index, tp.channel)], [("tp", "<i4"), ("channel", "<c16", tp.channel.shape)]
        )
        shape = (*tp.channel.shape[:2], tp.antennas, tp.plan.streams)
        self._result = np.dtype([("tp", "<i4"), ("precoders", "<c8", shape)])
        if self._route.parent is None:
            self._network = Network(
                np.zeros((tp.tps, *tp.channel.shape), np.complex128), tp.plan, False, stop_gap_of(tp), WINDOW
            )
            self._network.states[tp.index].known[:] = tp.channel
            self._phases = self._network.phases(share_out(tp))

    def load(self, inbox: Inbox) -> None:
        self._inbox = list(inbox)
        if self._route.parent is None:
            for _, report in inbox:
                self._network.states[report["tp"][0]].known[:] = report["channel"][0]
            self._waiting = self._route.hear(sender for sender, _ in inbox)
            self.phases = [] if self._waiting else self._phases

    def unload(self) -> Step:
        tp, route, inbox = self.tp, self._route, self._inbox
        if route.parent is None:
            turns = len(share_out(tp)[0]) * bool(self.phases)
            if self._waiting or not self._network.is_done:
                return Step(1, wait=self._waiting, turns=turns)
            results = [np.array([pair], self._result) for pair in enumerate(self._network.precoders())]
            return self._pass_down(results)._replace(turns=turns)
        if inbox and inbox[0][0] == route.parent:
            return self._pass_down([inbox[0][1]])
        return route.pass_up(inbox, self._report)

    def _pass_down(self, results: list[Payload]) -> Step:
        own, send, wait = self._route.hand_out([(int(result["tp"][0]), result) for result in results])
        return Step(1, None if own is None else own["precoders"][0], send, wait, done=not wait)
