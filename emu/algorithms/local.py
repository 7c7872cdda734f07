"""The baseline without messages: each TP keeps to an equal share of every leakage limit."""

import numpy as np

from emu.algorithms.agent import Agent, Inbox, Step, Tp
from emu.problems.signal_subband import Subband
from emu.solvers.timed_design import Designer


class Local(Agent):
    """Under a fronthaul limit it counts only its own interference, which can only overstate its rates."""

    objectives = ("signal",)
    counts_work, revision = True, 3
    is_baseline = True
    reads = ("stop_gap",)

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp)
        self._designer = Designer((1, *tp.channel.shape), tp.solver, tp.settings.stop_gap)

    def step(self, inbox: Inbox) -> Step:
        tp = self.tp
        capacity = None if tp.capacity is None else np.array([tp.capacity])
        alone = Subband(tp.channel[None] * np.sqrt(tp.tps), tp.alpha * tp.tps, tp.noise * tp.tps, capacity)
        covariances, uncharged_ns = self._designer(alone)
        return Step(1, covariances[0], done=True, uncharged_ns=uncharged_ns)
