"""One TP's part of the sums S and N."""

from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import Lanes, above, conj, dot, get, imag, lane_of, pack_of, put, real, spread
from emu.kernels.work import Op, count
from emu.solvers.wmmse.cell import INTERFERENCE, SIGNAL, Cell, count_products, place


@kernel
def radiate(cell: Cell, band: int) -> None:
    """Work out `wanted`, and `own` from the streams that are sent."""
    count(Op.SCAN, len(cell.apart) * cell.streams)
    live, streams = cell.work.live, 0
    for ue in range(len(cell.apart)):
        for s in range(cell.streams):
            live[streams, 0], live[streams, 1] = ue, s
            streams += (
                cell.powers[band, pack_of(ue), s, lane_of(ue)] > 2 * cell.faint[pack_of(ue), lane_of(ue)]
            )
    for pack in range(len(cell.cares)):
        _sum_signal(cell, band, pack)
        _sum_interference(cell, band, pack, streams)


@inlined
def _sum_signal(cell: Cell, band: int, pack: int) -> None:
    channel, wanted, sent = cell.channel, cell.wanted, cell.work.sent
    for s in range(cell.streams):
        put(sent, (s,), above(get(cell.powers, (band, pack, s)), 2 * get(cell.faint, (pack,)), 1.0, 0.0))
    for r in range(cell.rx):
        for s in range(cell.streams):
            entry = get(channel, (band, pack, r, 0)) * get(cell.precoders, (band, pack, s, 0))
            for a in range(1, cell.directions):
                entry += get(channel, (band, pack, r, a)) * get(cell.precoders, (band, pack, s, a))
            put(wanted, (band, pack, r, s), entry)
        for c in range(r + 1):
            power = get(sent, (0,)) * get(wanted, (band, pack, r, 0)) * conj(get(wanted, (band, pack, c, 0)))
            for s in range(1, cell.streams):
                power += (
                    get(sent, (s,)) * get(wanted, (band, pack, r, s)) * conj(get(wanted, (band, pack, c, s)))
                )
            _put_entry(cell, band, pack, SIGNAL, r, c, power)


@inlined
def _sum_interference(cell: Cell, band: int, pack: int, streams: int) -> None:
    count_products(cell, (streams + cell.streams) * cell.rx * (cell.directions + cell.rx))
    channel, heard, total = cell.channel, cell.work.heard, cell.work.interference
    for r in range(cell.rx):
        for c in range(r + 1):
            put(total, (r, c), 0.0)
    for k in range(streams):
        ue, s = cell.work.live[k, 0], cell.work.live[k, 1]
        others = get(cell.apart, (ue, pack))
        for r in range(0, cell.rx, 2):
            c = min(r + 1, cell.rx - 1)
            entry = spread(cell.precoders, (band, pack_of(ue), s, 0), lane_of(ue))
            first, second = get(channel, (band, pack, r, 0)) * entry, get(channel, (band, pack, c, 0)) * entry
            for a in range(1, cell.directions):
                entry = spread(cell.precoders, (band, pack_of(ue), s, a), lane_of(ue))
                first += get(channel, (band, pack, r, a)) * entry
                second += get(channel, (band, pack, c, a)) * entry
            put(heard, (r,), first * others)
            put(heard, (c,), second * others)
        for r in range(cell.rx):
            put(total, (r, r), get(total, (r, r)) + dot(get(heard, (r,)), get(heard, (r,))))
            for c in range(r):
                put(total, (r, c), get(total, (r, c)) + get(heard, (r,)) * conj(get(heard, (c,))))
    for r in range(cell.rx):
        for c in range(r + 1):
            _put_entry(cell, band, pack, INTERFERENCE, r, c, get(total, (r, c)))


@inlined
def _put_entry(cell: Cell, band: int, pack: int, part: int, r: int, c: int, entry: Lanes) -> None:
    put(cell.own, (band, place(cell, pack, part, c, r)), imag(entry))
    put(cell.own, (band, place(cell, pack, part, r, c)), real(entry))
