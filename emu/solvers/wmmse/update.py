"""One TP's WMMSE update on one subband, with the other TPs' parts of the sums S and N frozen:

    receivers    N^-1 and (S + N)^-1 of each UE, its rate, and its weight w
    precoders    F[i] = (sum_j w[j] H[j]^H (N^-1 - (S + N)^-1)[j] H[j] + mu I)^-1
                        w[i] H[i]^H N[i]^-1 H[i] F[i]
    covariances  the TP's own part of S and N

mu is the least Lagrange multiplier that meets the power limit. The receivers subtract large powers, and so
are in double precision; the rest works on amplitudes.
"""

from emu.kernels.jit import kernel
from emu.kernels.lanes import (
    get,
    put,
)
from emu.solvers.wmmse.covariances import update_covariances
from emu.solvers.wmmse.precoders import initial_precoders, update_precoders, weigh_channel
from emu.solvers.wmmse.receivers import update_receivers
from emu.solvers.wmmse.state import TpState

STEP_SIZE = 1.5
"""WMMSE maximises a quadratic lower bound, so any step size below 2 still gains."""


@kernel
def start(state: TpState, band: int) -> None:
    """Regularised zero forcing, with the configured shares of the power."""
    work = state.work
    for pack in range(len(state.ue_mask)):
        for r in range(state.rx):
            for c in range(state.rx):
                put(work.mmse_weight, (r, c), get(state.leakage_weights, (pack,)) * int(r == c))
            for s in range(state.streams):
                put(work.receive_filter, (r, s), 1.0 * (r == s))
        weigh_channel(state, band, pack)
    initial_precoders(state, band)
    update_covariances(state, band)


@kernel
def update(state: TpState, band: int, updates: int, step_size: float) -> None:
    """Update so many times, each going `step_size` times as far as WMMSE would."""
    for _ in range(updates):
        for pack in range(len(state.ue_mask)):
            update_receivers(state, band, pack, step_size)
            weigh_channel(state, band, pack)
        update_precoders(state, band)
        update_covariances(state, band)
