"""What one TP holds for WMMSE, on all subbands. Noise and power are 1, and each lane is a UE."""

from collections.abc import Iterable
from functools import partial
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike, NDArray

from emu.arrays import Complexes, Floats, Ints
from emu.kernels.jit import inlined
from emu.kernels.jit.pinned import Constant
from emu.kernels.lanes import LANES, Packs, complex_packs, packs_for, real_packs
from emu.kernels.work import Op, count
from emu.problems.plan import Plan
from emu.solvers.wmmse.opening import Opening, usual_opening

SIGNAL, INTERFERENCE = cast(
    Iterable[int], np.arange(2)
)  # Numba would compile a function anew for each literal.
LOUDEST_IN_SINGLE = 1e7
"""Above this gain over the noise, single precision would limit the depth of a null."""
FAINT = 1e-4
"""A stream is faint if it would deliver less than this share of the noise, and takes next to no power."""


class Work(NamedTuple):
    """Working memory for one subband."""

    inverses: Packs
    """N^-1 and (S + N)^-1, in double precision."""
    weight: Packs
    """w (N^-1 - (S + N)^-1)."""
    pull: Packs
    """w N^-1 H F."""
    weighted: Packs
    """`weight` times the channel."""
    target: Packs
    """H^H times `pull`."""
    trial: Packs
    spare: Packs
    matrix: Packs
    """sum_j H^H `weight` H, with axes (column, pack of rows). Here each lane is an antenna."""
    factor: Packs
    pivots: Packs
    """The reciprocals of the diagonal of `factor`, the Cholesky factor L of `matrix` + mu I."""
    heard: Packs
    interference: Packs
    live: Ints
    """The UE and number of each stream that is sent."""
    wide: Packs
    """The channel at the antennas, while `Cell.basis` is being found."""
    sent: Packs
    means: Packs
    """The UEs' surveyed rates, over all subbands."""
    strides: Packs


class Cell(NamedTuple):
    """Arrays of lanes start with the axes (subband, pack) or (pack).

    The *sums* S and N of a subband are one row of real lanes, in the order of `place`. A Hermitian matrix is
    held by its real part on and below the diagonal, and its imaginary part above.
    """

    rx: int
    streams: int
    directions: int
    fair: int
    known: Complexes
    """The channel as it is handed in: (subband, ue, rx, tx)."""
    channel: Packs
    """(rx, direction), where the directions are the antennas, or else the rows of `basis`."""
    basis: Complexes
    precoders: Packs
    """(stream, direction)."""
    powers: Packs
    """Of each stream."""
    output: Packs
    """(stream, tx)."""
    wanted: Packs
    """H F of each UE's own streams: (rx, stream)."""
    own: Packs
    """The TP's part of the sums."""
    others: Packs
    rates: Packs
    """In nats, at the last survey."""
    power_price: Floats
    cares: Packs
    """1 for each UE whose rate counts."""
    shares: Packs
    """Of the power at the start, for each stream; 0 for UEs that the TP does not serve."""
    faint: Packs
    """The least power of a stream. At this level it is not sent, but it keeps its direction and can grow."""
    regulariser: Floats
    shyness: Packs
    """How much leaking into each UE counts at the start."""
    apart: Packs
    """At (ue, pack), 0 in that UE's lane and 1 in all others."""
    work: Work


def make_cell(channel: Complexes, plan: Plan, tp: int, alone: bool = False) -> Cell:
    """Allocate, and derive what follows from the configuration. A TP `alone` minds only its own UEs."""
    bands, ues, rx, tx = channel.shape
    packs, streams, n = packs_for(ues), min(plan.streams, rx), min(tx, ues * rx)
    tuned = (rx, streams) == (2, 2) and plan.gains.max() < LOUDEST_IN_SINGLE
    size, dtype = (Constant, np.float32) if tuned else (int, np.float64)
    amplitudes, powers = partial(complex_packs, dtype=dtype), partial(real_packs, dtype=dtype)
    work = Work(
        inverses=complex_packs(2, rx, rx), weight=amplitudes(rx, rx), pull=amplitudes(rx, streams),
        weighted=amplitudes(packs, rx, n), target=amplitudes(packs, streams, n),
        trial=amplitudes(packs, streams, n), spare=amplitudes(packs, streams, n),
        matrix=amplitudes(n, packs_for(n)), factor=amplitudes(n, packs_for(n)), pivots=powers(n),
        heard=amplitudes(rx), interference=amplitudes(rx, rx), live=np.zeros((ues * streams, 2), np.int64),
        wide=amplitudes(packs, rx, tx * (n < tx)), sent=real_packs(streams), means=real_packs(packs),
        strides=powers(packs),
    )  # fmt: skip
    cell = Cell(
        rx=size(rx), streams=size(streams), directions=size(n) if n == 4 else n, fair=int(plan.fair),
        known=np.array(channel, np.complex128, order="C"), channel=amplitudes(bands, packs, rx, n),
        basis=np.zeros((bands, n * (n < tx), tx), np.result_type(dtype, 1j)),
        precoders=amplitudes(bands, packs, streams, n), powers=powers(bands, packs, streams),
        output=amplitudes(bands, packs, streams, tx), wanted=complex_packs(bands, packs, rx, streams),
        own=real_packs(bands, packs * 2 * rx * rx), others=real_packs(bands, packs * 2 * rx * rx),
        rates=real_packs(bands, packs), power_price=np.zeros(bands),
        cares=in_lanes(plan.home == tp if alone else np.ones(ues)), shares=powers(packs, streams),
        faint=in_lanes(FAINT / (30 + plan.gains[tp]), dtype), regulariser=np.zeros(1),
        shyness=real_packs(packs), apart=in_lanes(1 - np.eye(ues), dtype), work=work,
    )  # fmt: skip
    open_with(cell, usual_opening(plan, bands), plan, tp)
    return cell


def open_with(cell: Cell, opening: Opening, plan: Plan, tp: int, luck: Floats | float = 1.0) -> None:
    """Choose how the cell will start. `luck` is a factor on each share."""
    shares = in_lanes(opening.shares(plan, tp) * luck)
    shares = np.maximum(shares, 1e-6 * shares.max()) * in_lanes(plan.serving[tp]) * cell.cares
    shares = shares[:, None] * np.where(np.arange(cell.streams), opening.later_streams, 1)[:, None]
    cell.shares[:], cell.regulariser[0] = shares / (shares.sum() or 1), opening.regulariser
    cell.shyness[:] = in_lanes(opening.shyness(plan, tp)) * cell.cares


def cell_bytes(tps: int, ues: int, antennas: int) -> int:
    """Estimate what the cells of all TPs hold for each subband."""
    return tps * (250 * (ues + LANES) * antennas + 16 * min(antennas, 2 * ues) * antennas + 8 * ues * ues)


@inlined
def count_products(cell: Cell, amount: int) -> None:
    single = Op.UNROLLED if cell.directions == 4 else Op.SINGLE
    count(single if cell.channel.itemsize == 4 else Op.LANE, amount)


@inlined
def place(cell: Cell, pack: int, part: int, row: int, column: int) -> int:
    return ((2 * pack + part) * cell.rx + row) * cell.rx + column


def in_lanes(values: NDArray[Any], dtype: DTypeLike = np.float64) -> Packs:
    """Turn a last axis of UEs into (pack, lane)."""
    packs = real_packs(*values.shape[:-1], packs_for(values.shape[-1]), dtype=dtype)
    packs.reshape(*values.shape[:-1], -1)[..., : values.shape[-1]] = values
    return packs


def copy_precoders(cell: Cell, precoders: Complexes) -> None:
    """Copy the output into an array with axes (subband, ue, tx, stream)."""
    bands, packs, streams, tx = cell.output.shape[:4]
    flat = cell.output.transpose(0, 1, 5, 3, 2, 4).reshape(bands, packs * LANES, tx, 2 * streams)
    precoders.view(float)[..., : 2 * streams] = flat[:, : precoders.shape[1]]


def as_sums(powers: Floats, rx: int) -> Packs:
    """Turn signal and interference at each antenna, with axes (tp, 2, ue), into a row of sums for each TP."""
    sums: Packs = np.einsum("qkpl,ab->qpkabl", in_lanes(powers), np.eye(rx))
    return sums.reshape(len(powers), -1, LANES)
