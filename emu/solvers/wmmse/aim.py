"""The precoders for given weights, within the power limit: a Cholesky factorisation, and solves in lanes."""

import math

from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import (
    Lanes,
    Packs,
    above,
    across,
    conj,
    dot,
    get,
    imag,
    lane_of,
    larger,
    pack_of,
    put,
    real,
    root,
    spread,
)
from emu.solvers.wmmse.cell import Cell, count_products

MOST_PRICES = 12
NEAR_FULL_POWER = 0.5


@inlined
def weigh_channel(cell: Cell, band: int, pack: int) -> None:
    """Turn a pack's `weight` and `pull` into its `weighted` and `target`."""
    count_products(cell, cell.directions * cell.rx * (cell.rx + cell.streams))
    work, channel = cell.work, cell.channel
    serves = above(get(cell.shares, (pack, 0)), 0.0, 1.0, 0.0)
    for a in range(cell.directions):
        for r in range(cell.rx):
            entry = get(work.weight, (r, 0)) * get(channel, (band, pack, 0, a))
            for c in range(1, cell.rx):
                entry += get(work.weight, (r, c)) * get(channel, (band, pack, c, a))
            put(work.weighted, (pack, r, a), entry)
        for s in range(cell.streams):
            entry = conj(get(channel, (band, pack, 0, a))) * get(work.pull, (0, s))
            for r in range(1, cell.rx):
                entry += conj(get(channel, (band, pack, r, a))) * get(work.pull, (r, s))
            put(work.target, (pack, s, a), serves * entry)


@kernel
def aim_first(cell: Cell, band: int) -> None:
    """Aim with the regulariser for mu, and give each stream its configured share of the power."""
    _factorise(cell, max(cell.regulariser[0], _form_matrix(cell, band)))
    _forward(cell, cell.work.target, cell.work.trial)
    _backward(cell, cell.work.trial)
    for pack in range(len(cell.cares)):
        for s in range(cell.streams):
            found = _stream_power(cell, pack, s)
            _take_stream(cell, band, pack, s, found, get(cell.shares, (pack, s)))
    cell.power_price[band] = 1.0


@kernel
def aim(cell: Cell, band: int) -> None:
    """Find mu by Newton's method on 1 / sqrt(power), from its last value, and take the new precoders.

    At high gain an update changes little, so even a small error in the power would swamp it. The last step of
    mu therefore moves the precoders along their derivative, to exactly full power.
    """
    work, least = cell.work, _form_matrix(cell, band)
    price, shift = max(cell.power_price[band], least), 0.0
    for _ in range(MOST_PRICES):
        _factorise(cell, price)
        _forward(cell, work.target, work.trial)
        power = _backward(cell, work.trial)
        if power == 0 or (power < 1 and price == least):
            break
        slope = _forward(cell, work.trial, work.spare)
        if abs(power - 1) < NEAR_FULL_POWER:
            room = slope * slope - (power - 1) * _backward(cell, work.spare)
            if room > 0:
                shift = max((power - 1) / (slope + math.sqrt(room)), least - price)
                break
        price = max(price + (math.sqrt(power) - 1) * power / slope, least)
    cell.power_price[band] = price + shift
    _advance(cell, band, shift, price + shift > 1.001 * least)


@inlined
def _advance(cell: Cell, band: int, shift: float, at_limit: bool) -> None:
    """Stride towards the aim, scale to the power limit, and keep faint streams from fading further."""
    count_products(cell, 3 * len(cell.cares) * cell.streams * cell.directions)
    work, total = cell.work, 0 * get(cell.faint, (0,))
    for pack in range(len(cell.cares)):
        for s in range(cell.streams):
            for a in range(cell.directions):
                before = get(cell.precoders, (band, pack, s, a))
                aimed = get(work.trial, (pack, s, a)) - shift * get(work.spare, (pack, s, a))
                put(work.trial, (pack, s, a), before + get(work.strides, (pack,)) * (aimed - before))
            put(cell.powers, (band, pack, s), _stream_power(cell, pack, s))
            total += get(cell.powers, (band, pack, s))
    power = across(total)
    scale = 1 / power if power > 1 or (at_limit and power > 1e-30) else 1.0
    for pack in range(len(cell.cares)):
        for s in range(cell.streams):
            found = get(cell.powers, (band, pack, s))
            _take_stream(cell, band, pack, s, found, larger(scale * found, get(cell.faint, (pack,))))


@inlined
def _stream_power(cell: Cell, pack: int, s: int) -> Lanes:
    trial = cell.work.trial
    power = dot(get(trial, (pack, s, 0)), get(trial, (pack, s, 0)))
    for a in range(1, cell.directions):
        power += dot(get(trial, (pack, s, a)), get(trial, (pack, s, a)))
    return power


@inlined
def _take_stream(cell: Cell, band: int, pack: int, s: int, found: Lanes, wanted: Lanes) -> None:
    """Take a stream of `trial`, scaled from the power that was found to the one that is wanted."""
    power = above(found, 1e-30, wanted, 0.0)
    put(cell.powers, (band, pack, s), power)
    scale = root(power / larger(found, 1e-30))
    for a in range(cell.directions):
        put(cell.precoders, (band, pack, s, a), scale * get(cell.work.trial, (pack, s, a)))


@kernel
def _form_matrix(cell: Cell, band: int) -> float:
    """Sum the UEs' terms into the lower triangle. Return the least mu, which outweighs their rounding."""
    count_products(cell, (len(cell.cares) * cell.rx + 3) * cell.directions * (cell.directions + 1) // 2)
    work, channel, trace = cell.work, cell.channel, 0.0
    for b in range(cell.directions):
        for a in range(b, cell.directions):
            entry = conj(get(channel, (band, 0, 0, a))) * get(work.weighted, (0, 0, b))
            for r in range(1, cell.rx):
                entry += conj(get(channel, (band, 0, r, a))) * get(work.weighted, (0, r, b))
            for pack in range(1, len(cell.cares)):
                for r in range(cell.rx):
                    entry += conj(get(channel, (band, pack, r, a))) * get(work.weighted, (pack, r, b))
            work.matrix[b, pack_of(a), 0, lane_of(a)] = across(real(entry))
            work.matrix[b, pack_of(a), 1, lane_of(a)] = across(imag(entry))
        trace += abs(work.matrix[b, pack_of(b), 0, lane_of(b)])
    return trace * (2e-7 if work.matrix.itemsize == 4 else 1e-14) + 1e-18


@kernel
def _factorise(cell: Cell, price: float) -> None:
    """Cholesky, column by column."""
    count_products(cell, cell.directions**2 * (pack_of(cell.directions) + 2) // 4 + 8 * cell.directions)
    matrix, factor, packs = cell.work.matrix, cell.work.factor, pack_of(cell.directions - 1) + 1
    for b in range(cell.directions):
        for pack in range(pack_of(b), packs):
            column = get(matrix, (b, pack))
            for k in range(b):
                column -= get(factor, (k, pack)) * conj(spread(factor, (k, pack_of(b)), lane_of(b)))
            put(factor, (b, pack), column)
        inverse = 1 / root(larger(real(spread(factor, (b, pack_of(b)), lane_of(b))), 0.0) + price)
        put(cell.work.pivots, (b,), inverse)
        for pack in range(pack_of(b), packs):
            put(factor, (b, pack), inverse * get(factor, (b, pack)))


@kernel
def _forward(cell: Cell, given: Packs, found: Packs) -> float:
    """found = L^-1 given. Return its power. Two streams go together, to keep the arithmetic units busy."""
    count_products(cell, len(given) * cell.streams * cell.directions * (cell.directions + 3) // 2)
    factor, power = cell.work.factor, 0 * get(cell.work.pivots, (0,))
    for a in range(cell.directions):
        for pack in range(len(given)):
            for s in range(0, cell.streams, 2):
                t = min(s + 1, cell.streams - 1)
                first, second = get(given, (pack, s, a)), get(given, (pack, t, a))
                for k in range(a):
                    entry = spread(factor, (k, pack_of(a)), lane_of(a))
                    first -= entry * get(found, (pack, s, k))
                    second -= entry * get(found, (pack, t, k))
                power += _end_row(found, pack, s, t, a, first, second, get(cell.work.pivots, (a,)))
    return across(power)


@kernel
def _backward(cell: Cell, found: Packs) -> float:
    """found = L^-H found. Return its power."""
    count_products(cell, len(found) * cell.streams * cell.directions * (cell.directions + 3) // 2)
    factor, power = cell.work.factor, 0 * get(cell.work.pivots, (0,))
    for a in range(cell.directions - 1, -1, -1):
        for pack in range(len(found)):
            for s in range(0, cell.streams, 2):
                t = min(s + 1, cell.streams - 1)
                first, second = get(found, (pack, s, a)), get(found, (pack, t, a))
                for k in range(cell.directions - 1, a, -1):
                    entry = conj(spread(factor, (a, pack_of(k)), lane_of(k)))
                    first -= entry * get(found, (pack, s, k))
                    second -= entry * get(found, (pack, t, k))
                power += _end_row(found, pack, s, t, a, first, second, get(cell.work.pivots, (a,)))
    return across(power)


@inlined
def _end_row(
    found: Packs, pack: int, s: int, t: int, a: int, first: Lanes, second: Lanes, pivot: Lanes
) -> Lanes:
    """Store a row of two streams, which may be one and the same, and return its power."""
    first, second = first * pivot, second * pivot
    put(found, (pack, s, a), first)
    put(found, (pack, t, a), second)
    return dot(first, first) + dot(second, second) * (t - s)
