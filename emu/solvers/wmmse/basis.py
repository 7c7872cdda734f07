"""Taking a channel into lanes, and precoders out to the antennas.

No useful precoder leaves the span of the channel's rows. So with more antennas than the UEs have together,
a TP works in an orthonormal basis of that span.
"""

import math

from emu.arrays import Complexes
from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import Packs, above, across, dot, get, lane_of, pack_of, put
from emu.kernels.work import Op, count
from emu.solvers.wmmse.cell import Cell, count_products


@kernel
def take_channel(cell: Cell, band: int) -> None:
    """Read `cell.known`. The precoders stay what they were at the antennas."""
    count(Op.COPY, cell.known[band].size)
    known, narrow = cell.known[band], cell.basis.shape[1] > 0
    rows = cell.work.wide if narrow else cell.channel[band]
    for ue in range(len(known)):
        for r in range(cell.rx):
            for a in range(known.shape[2]):
                entry = known[ue, r, a]
                rows[pack_of(ue), r, a, 0, lane_of(ue)], rows[pack_of(ue), r, a, 1, lane_of(ue)] = (
                    entry.real,
                    entry.imag,
                )
    if narrow:
        _find_basis(cell, band)
        if cell.power_price[band]:  # It has started.
            _change_basis(cell.output[band], cell.basis[band], cell.precoders[band], False)


@inlined
def _find_basis(cell: Cell, band: int) -> None:
    """Modified Gram-Schmidt. A row that adds next to nothing to the span gets no direction."""
    count_products(cell, cell.basis[band].size * (len(cell.cares) + 1) * cell.rx)
    rest, basis, tx = cell.work.wide, cell.basis[band], cell.basis.shape[2]
    for k in range(len(basis)):
        ue, r = divmod(k, cell.rx)
        left = whole = 0.0
        for a in range(tx):
            basis[k, a] = entry = complex(
                rest[pack_of(ue), r, a, 0, lane_of(ue)], rest[pack_of(ue), r, a, 1, lane_of(ue)]
            )
            left += entry.real**2 + entry.imag**2
            whole += cell.known[band, ue, r, a].real ** 2 + cell.known[band, ue, r, a].imag ** 2
        scale = 1 / math.sqrt(left) if left > 1e-8 * whole else 0.0
        for a in range(tx):
            basis[k, a] *= scale
        for pack in range(len(rest)):
            for row in range(cell.rx):
                part = 0 * get(rest, (pack, row, 0))
                for a in range(tx if pack >= pack_of(ue) else 0):
                    part += get(rest, (pack, row, a)) * basis[k, a].conjugate()
                put(cell.channel, (band, pack, row, k), part)
                for a in range(tx if pack >= pack_of(ue) else 0):
                    put(rest, (pack, row, a), get(rest, (pack, row, a)) - part * basis[k, a])


@inlined
def _change_basis(given: Packs, basis: Complexes, found: Packs, outwards: bool) -> None:
    """Take precoders from the basis out to the antennas, or back, two streams at a time."""
    for pack in range(len(given)):
        for s in range(0, given.shape[1], 2):
            t = min(s + 1, given.shape[1] - 1)
            for m in range(found.shape[2]):
                first = second = 0 * get(given, (pack, s, 0))
                for k in range(given.shape[2]):
                    entry = basis[k, m].conjugate() if outwards else basis[m, k]
                    first += get(given, (pack, s, k)) * entry
                    second += get(given, (pack, t, k)) * entry
                put(found, (pack, s, m), first)
                put(found, (pack, t, m), second)


@kernel
def write_output(cell: Cell, band: int) -> None:
    """Put the precoders on the antennas, without the faint streams, and safely within the power limit."""
    count_products(cell, len(cell.cares) * cell.streams * cell.output.shape[3] * (1 + cell.basis.shape[1]))
    output, sent = cell.output[band], cell.precoders[band]
    if cell.basis.shape[1]:
        _change_basis(sent, cell.basis[band], output, True)
        sent = output
    power = 0 * get(cell.powers, (band, 0, 0))
    for pack in range(len(output)):
        for s in range(cell.streams):
            for a in range(output.shape[2]):
                power += dot(get(sent, (pack, s, a)), get(sent, (pack, s, a)))
    scale = 1 / math.sqrt(max(across(power) * (1 + 2e-6), 1.0))
    for pack in range(len(output)):
        for s in range(cell.streams):
            factor = above(get(cell.powers, (band, pack, s)), 2 * get(cell.faint, (pack,)), scale, 0.0)
            for a in range(output.shape[2]):
                put(output, (pack, s, a), factor * get(sent, (pack, s, a)))
