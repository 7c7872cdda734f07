"""What one TP holds for WMMSE, on all subbands. Noise and power are 1, and each lane is a UE.

A UE's *rows* are its receive antennas at the first sample of a subband, then those at the second, and so on.
"""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from emu.arrays import Complexes, Floats, Ints
from emu.kernels.jit import inlined
from emu.kernels.jit.pinned import Constant
from emu.kernels.lanes import LANES, Packs, complex_packs, packs_for, real_packs
from emu.kernels.work import Op, count
from emu.problems.long_term_plan import Plan
from emu.solvers.wmmse.initialisation import Initialisation, default_initialisation

SIGNAL, INTERFERENCE = cast(
    Iterable[int], np.arange(2)
)  # Numba would compile a function anew for each literal.
MAX_GAIN_IN_SINGLE = 1e7
"""Above this gain over the noise, single precision would limit the depth of a null."""
MAX_GAIN = 1e11
"""Near this gain over the noise, rounding swamps the noise in S + N even in double precision. A UE with a
higher gain is taken to have so much more noise that its strongest link has this one."""
MUTE_BELOW = 1e-4
"""A stream is muted if it would deliver less than this share of the noise, and takes next to no power."""


class Work(NamedTuple):
    """Working memory for one subband."""

    inverses: Packs
    """N^-1 and (S + N)^-1 of each sample in turn, in double precision."""
    mmse_weight: Packs
    """w (N^-1 - (S + N)^-1), which is U W U^H for the receive filter U and the weight W of Shi et al.

    The axes are (row, rx), and w is the UE's weight divided by the number of samples.
    """
    receive_filter: Packs
    """w N^-1 H F, which is the weighted filter U W: (row, stream)."""
    weighted: Packs
    """`mmse_weight` times the channel."""
    target: Packs
    """H^H times `receive_filter`, summed over the samples."""
    trial: Packs
    spare: Packs
    matrix: Packs
    """The sum of H^H `mmse_weight` H over UEs and samples: (column, pack). Here each lane is an antenna."""
    factor: Packs
    pivots: Packs
    """The reciprocals of the diagonal of `factor`, the Cholesky factor L of `matrix` + mu I."""
    amplitudes: Packs
    """Of one stream, at each receive antenna."""
    interference: Packs
    live: Ints
    """The UE and number of each stream that is sent."""
    wide: Packs
    """The channel at the antennas, while `TpState.basis` is being found."""
    mask: Packs
    """0 or 1 for each stream, in double precision."""
    means: Packs
    """The UEs' measured rates, over all subbands."""
    step_sizes: Packs


class TpState(NamedTuple):
    """Arrays of lanes start with the axes (subband, pack) or (pack).

    The *sums* S and N of a subband are one vector of real lanes, in the order of `place`. A Hermitian matrix
    is held by its real part on and below the diagonal, and its imaginary part above.
    """

    rx: int
    samples: int
    streams: int
    directions: int
    fair: int
    known: Complexes
    """The channel as it is handed in: (subband, ue, row, tx), divided by the root of `samples`."""
    attenuation: Floats
    """The factor on each UE's channel that keeps it within `MAX_GAIN`."""
    channel: Packs
    """(row, direction), where the directions are the antennas, or else the rows of `basis`."""
    basis: Complexes
    precoders: Packs
    """(stream, direction)."""
    previous: Packs
    """The precoders before the last update, if there is any `momentum`."""
    momentum: Floats
    """On each subband, the share of its last move that an update repeats."""
    powers: Packs
    """Of each stream."""
    output: Packs
    """(stream, tx)."""
    effective: Packs
    """The effective channel H F of each UE's own streams: (row, stream)."""
    own: Packs
    """The TP's part of the sums."""
    others: Packs
    rates: Packs
    """In nats, as means over the samples, when they were last measured."""
    multiplier: Floats
    ue_mask: Packs
    """1 for each UE whose rate counts."""
    shares: Packs
    """Of the power at the start, for each stream; 0 for UEs that the TP does not serve."""
    power_floor: Packs
    """The least power of a stream. At this level it is not sent, but it keeps its direction and can grow."""
    regulariser: Floats
    leakage_weights: Packs
    """How much leaking into each UE counts at the start."""
    other_ues: Packs
    """At (ue, pack), 0 in that UE's lane and 1 in all others."""
    work: Work


def make_state(channel: Complexes, plan: Plan, tp: int, alone: bool = False) -> TpState:
    """Allocate, and derive what follows from the configuration. A TP `alone` counts only its own UEs."""
    (bands, ues, rows, tx), samples = channel.shape, plan.samples
    rx = rows // samples
    packs, streams, n = packs_for(ues), min(plan.streams, rx), min(tx, ues * rows)
    sums = packs * samples * 2 * rx * rx
    tuned = (rx, streams) == (2, 2) and plan.gains.max() < MAX_GAIN_IN_SINGLE
    size, dtype = (Constant, np.float32) if tuned else (int, np.float64)
    amplitudes, powers = partial(complex_packs, dtype=dtype), partial(real_packs, dtype=dtype)
    attenuation = np.sqrt(MAX_GAIN / np.maximum(plan.gains.max(axis=0), MAX_GAIN))
    work = Work(
        inverses=complex_packs(2 * samples, rx, rx), mmse_weight=amplitudes(rows, rx),
        receive_filter=amplitudes(rows, streams), step_sizes=powers(packs),
        weighted=amplitudes(packs, rows, n), target=amplitudes(packs, streams, n),
        trial=amplitudes(packs, streams, n), spare=amplitudes(packs, streams, n),
        matrix=amplitudes(n, packs_for(n)), factor=amplitudes(n, packs_for(n)), pivots=powers(n),
        amplitudes=amplitudes(rx), interference=amplitudes(rx, rx),
        wide=amplitudes(packs, rows, tx * (n < tx)), mask=real_packs(streams), means=real_packs(packs),
        live=np.zeros((ues * streams, 2), np.int64),
    )  # fmt: skip
    state = TpState(
        rx=size(rx), samples=size(samples) if samples == 1 else samples, streams=size(streams),
        directions=size(n) if n == 4 else n, fair=int(plan.fair),
        known=np.array(channel, np.complex128, order="C"), channel=amplitudes(bands, packs, rows, n),
        basis=np.zeros((bands, n * (n < tx), tx), np.result_type(dtype, 1j)),
        precoders=amplitudes(bands, packs, streams, n), powers=powers(bands, packs, streams),
        previous=amplitudes(bands, packs, streams, n), momentum=np.zeros(bands),
        output=amplitudes(bands, packs, streams, tx), effective=complex_packs(bands, packs, rows, streams),
        own=real_packs(bands, sums), others=real_packs(bands, sums),
        rates=real_packs(bands, packs), multiplier=np.zeros(bands),
        ue_mask=in_lanes(plan.home == tp if alone else np.ones(ues)), shares=powers(packs, streams),
        power_floor=in_lanes(MUTE_BELOW / (30 + plan.gains[tp] * attenuation**2), dtype),
        attenuation=attenuation, regulariser=np.zeros(1),
        leakage_weights=real_packs(packs), other_ues=in_lanes(1 - np.eye(ues), dtype), work=work,
    )  # fmt: skip
    set_initialisation(state, default_initialisation(plan, bands), plan, tp)
    return state


def set_initialisation(
    state: TpState, initial: Initialisation, plan: Plan, tp: int, perturbation: Floats | float = 1.0
) -> None:
    """Choose how the TP will start. `perturbation` is a factor on each UE's share of the power."""
    plan = attenuated(plan, state)
    shares = in_lanes(initial.shares(plan, tp) * perturbation)
    shares = np.maximum(shares, 1e-6 * shares.max()) * in_lanes(plan.serving[tp]) * state.ue_mask
    shares = shares[:, None] * np.where(np.arange(state.streams), initial.later_streams, 1)[:, None]
    state.shares[:], state.regulariser[0] = shares / (shares.sum() or 1), initial.regulariser
    state.leakage_weights[:] = in_lanes(initial.leakage_weights(plan, tp)) * state.ue_mask


def attenuated(plan: Plan, state: TpState) -> Plan:
    """Return the plan with the long-term gains of the channel that the solver works on."""
    return replace(plan, gains=plan.gains * state.attenuation**2) if state.attenuation.min() < 1 else plan


def state_bytes(tps: int, ues: int, antennas: int) -> int:
    """Estimate what the states of all TPs hold for each subband, and at most for each further sample."""
    return tps * (250 * (ues + LANES) * antennas + 16 * min(antennas, 2 * ues) * antennas + 8 * ues * ues)


@inlined
def count_products(state: TpState, amount: int) -> None:
    single = Op.UNROLLED if state.directions == 4 else Op.SINGLE
    count(single if state.channel.itemsize == 4 else Op.LANE, amount)


@inlined
def place(state: TpState, pack: int, sample: int, part: int, r: int, c: int) -> int:
    return ((2 * (pack * state.samples + sample) + part) * state.rx + r) * state.rx + c


@inlined
def rows_of(state: TpState) -> int:
    return state.samples * state.rx


def in_lanes(values: NDArray[Any], dtype: DTypeLike = np.float64) -> Packs:
    """Turn a last axis of UEs into (pack, lane)."""
    packs = real_packs(*values.shape[:-1], packs_for(values.shape[-1]), dtype=dtype)
    packs.reshape(*values.shape[:-1], -1)[..., : values.shape[-1]] = values
    return packs


def copy_precoders(state: TpState, precoders: Complexes) -> None:
    """Copy the output into an array with axes (subband, ue, tx, stream)."""
    bands, packs, streams, tx = state.output.shape[:4]
    flat = state.output.transpose(0, 1, 5, 3, 2, 4).reshape(bands, packs * LANES, tx, 2 * streams)
    precoders.view(float)[..., : 2 * streams] = flat[:, : precoders.shape[1]]


def as_sums(powers: Floats, state: TpState) -> Packs:
    """Turn signal and interference at each antenna, with axes (tp, 2, ue), into the sums of each TP."""
    sums: Packs = np.einsum("qkpl,m,ab->qpmkabl", in_lanes(powers), np.ones(state.samples), np.eye(state.rx))
    return sums.reshape(len(powers), -1, LANES)
