"""One TP's part of each UE's signal covariance S and interference covariance N, at each sample."""

from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import Lanes, above, conj, dot, get, imag, lane_of, pack_of, put, real, spread
from emu.kernels.work import Op, count
from emu.solvers.wmmse.state import INTERFERENCE, SIGNAL, TpState, count_products, place


@kernel
def update_covariances(state: TpState, band: int) -> None:
    """Work out `effective`, and `own` from the streams that are sent."""
    count(Op.SCAN, len(state.other_ues) * state.streams)
    live, streams = state.work.live, 0
    for ue in range(len(state.other_ues)):
        for s in range(state.streams):
            live[streams, 0], live[streams, 1] = ue, s
            streams += (
                state.powers[band, pack_of(ue), s, lane_of(ue)]
                > 2 * state.power_floor[pack_of(ue), lane_of(ue)]
            )
    for pack in range(len(state.ue_mask)):
        for sample in range(state.samples):
            _sum_signal(state, band, pack, sample)
            _sum_interference(state, band, pack, sample, streams)


@inlined
def _sum_signal(state: TpState, band: int, pack: int, sample: int) -> None:
    channel, effective, sent = state.channel, state.effective, state.work.mask
    top = sample * state.rx
    for s in range(state.streams):
        put(
            sent,
            (s,),
            above(get(state.powers, (band, pack, s)), 2 * get(state.power_floor, (pack,)), 1.0, 0.0),
        )
    for r in range(state.rx):
        for s in range(state.streams):
            entry = get(channel, (band, pack, top + r, 0)) * get(state.precoders, (band, pack, s, 0))
            for a in range(1, state.directions):
                entry += get(channel, (band, pack, top + r, a)) * get(state.precoders, (band, pack, s, a))
            put(effective, (band, pack, top + r, s), entry)
        for c in range(r + 1):
            power = (
                get(sent, (0,))
                * get(effective, (band, pack, top + r, 0))
                * conj(get(effective, (band, pack, top + c, 0)))
            )
            for s in range(1, state.streams):
                power += (
                    get(sent, (s,))
                    * get(effective, (band, pack, top + r, s))
                    * conj(get(effective, (band, pack, top + c, s)))
                )
            _put_entry(state, band, pack, sample, SIGNAL, r, c, power)


@inlined
def _sum_interference(state: TpState, band: int, pack: int, sample: int, streams: int) -> None:
    count_products(state, (streams + state.streams) * state.rx * (state.directions + state.rx))
    channel, amplitudes, total = state.channel, state.work.amplitudes, state.work.interference
    top = sample * state.rx
    for r in range(state.rx):
        for c in range(r + 1):
            put(total, (r, c), 0.0)
    for k in range(streams):
        ue, s = state.work.live[k, 0], state.work.live[k, 1]
        others = get(state.other_ues, (ue, pack))
        for r in range(0, state.rx, 2):
            c = min(r + 1, state.rx - 1)
            entry = spread(state.precoders, (band, pack_of(ue), s, 0), lane_of(ue))
            first, second = (
                get(channel, (band, pack, top + r, 0)) * entry,
                get(channel, (band, pack, top + c, 0)) * entry,
            )
            for a in range(1, state.directions):
                entry = spread(state.precoders, (band, pack_of(ue), s, a), lane_of(ue))
                first += get(channel, (band, pack, top + r, a)) * entry
                second += get(channel, (band, pack, top + c, a)) * entry
            put(amplitudes, (r,), first * others)
            put(amplitudes, (c,), second * others)
        for r in range(state.rx):
            put(total, (r, r), get(total, (r, r)) + dot(get(amplitudes, (r,)), get(amplitudes, (r,))))
            for c in range(r):
                put(total, (r, c), get(total, (r, c)) + get(amplitudes, (r,)) * conj(get(amplitudes, (c,))))
    for r in range(state.rx):
        for c in range(r + 1):
            _put_entry(state, band, pack, sample, INTERFERENCE, r, c, get(total, (r, c)))


@inlined
def _put_entry(
    state: TpState, band: int, pack: int, sample: int, part: int, r: int, c: int, entry: Lanes
) -> None:
    put(state.own, (band, place(state, pack, sample, part, c, r)), imag(entry))
    put(state.own, (band, place(state, pack, sample, part, r, c)), real(entry))
