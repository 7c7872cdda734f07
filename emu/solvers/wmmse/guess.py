"""What a TP that hears no messages takes the other TPs' parts of S and N to be, from the long-term gains."""

import numpy as np

from emu.kernels.lanes import Packs
from emu.problems.long_term_plan import Plan
from emu.solvers.wmmse.state import TpState, as_sums, attenuated

LEAKAGE = 0.5
"""The share of its gain with which a TP is expected to reach the UEs of other cells, which it spares."""


def guess_parts(plan: Plan, state: TpState) -> Packs:
    """Return the part of each TP, if it serves only its own UEs and keeps them apart.

    They share its power equally, and each gets half of the array gain, spread over its antennas.
    """
    gains, tx = attenuated(plan, state).gains, state.known.shape[-1]
    at_home = plan.home == np.arange(len(gains))[:, None]
    load = at_home.sum(axis=1, keepdims=True)
    signal = gains * at_home * tx / (2 * state.rx * np.maximum(load, 1))
    return as_sums(np.stack([signal, LEAKAGE * gains * ~at_home * (load > 0)], axis=1), state)


def without(parts: Packs, tp: int) -> Packs:
    """Add up the parts of all other TPs."""
    return np.asarray(np.delete(parts, tp, axis=0).sum(axis=0))
