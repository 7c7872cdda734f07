"""Pricing: one TP's best new columns at the master's prices, and the bound that comes with them.

What concerns all UEs at once, screening blocks and finding a column's power at each UE, runs along
arrays whose last axis is the UE, so that it is vectorised. Only the few blocks that are left are solved.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.hermitian import add, argmax, assign, l1_norm
from emu.jit import helper, inlined
from emu.solvers.block import Scratch, make_scratch, solve_block


class Sight(NamedTuple):
    """One TP's channels, prepared for pricing."""

    gram: Complexes
    coordinates: Floats
    """Re G[j] + Im G[j], with axes (entry, ue)."""
    ceiling: Floats
    """For each UE, an upper bound on its block's value at any prices."""


class Pricer(NamedTuple):
    """Working memory, and the columns found: their UEs in `chosen`, and the rest by UE."""

    alpha: float
    chosen: Ints
    columns: Complexes
    values: Floats
    received: Floats
    merit: Floats
    gain: Complexes
    scratch: Scratch


def make_sight(ues: int, n: int, *tps: int) -> Sight:
    return Sight(
        np.zeros((*tps, ues, n, n), np.complex128), np.zeros((*tps, n * n, ues)), np.zeros((*tps, ues))
    )


def make_pricer(ues: int, antennas: int, alpha: float, most: int) -> Pricer:
    return Pricer(
        alpha,
        np.zeros(min(most, ues), np.int64),
        np.zeros((ues, antennas, antennas), np.complex128),
        np.zeros(ues),
        np.zeros((ues, ues)),
        np.zeros(ues),
        np.zeros((antennas, antennas), np.complex128),
        make_scratch(antennas),
    )


@helper
def survey(sight: Sight, alpha: float) -> None:
    """Derive the rest of a sight from `gram`. The Frobenius norm bounds the largest eigenvalue."""
    ues, n, _ = sight.gram.shape
    ceiling = sight.ceiling
    for j in range(ues):
        ceiling[j] = 0.0
    for a in range(n):
        for b in range(n):
            row = sight.coordinates[a * n + b]
            for j in range(ues):
                row[j] = sight.gram[j, a, b].real + sight.gram[j, a, b].imag
            for j in range(ues):
                ceiling[j] += row[j] * row[j]
    for j in range(ues):
        ceiling[j] = math.sqrt(ceiling[j]) - alpha


@helper
def describe(coordinates: Floats, column: Complexes, received: Floats) -> None:
    """Write a column's power at every UE."""
    n = len(column)
    for j in range(len(received)):
        received[j] = 0.0
    for a in range(n):
        for b in range(n):
            row, entry = coordinates[a * n + b], column[a, b].real + column[a, b].imag
            if entry != 0:
                for j in range(len(received)):
                    received[j] += entry * row[j]
    for j in range(len(received)):
        received[j] = max(received[j], 0.0)


@inlined
def find_columns(
    pricer: Pricer, sight: Sight, prices: Floats, power_price: float, fronthaul_price: float,
    slopes: Floats, precision: float, patience: int,
) -> tuple[int, float]:  # fmt: skip
    """Return how many columns were chosen, and an upper bound on the TP's best value at these prices.

    `prices` starts with the leakage prices, row by row; negative ones count as zero. Blocks are solved
    to within `precision`, absolute, as far as `patience` iterations of ADMM go.
    """
    gram, gain, merit, ues = sight.gram, pricer.gain, pricer.merit, len(sight.gram)
    bound = floor = max(power_price, 0.0)
    for i in range(ues):
        merit[i] = -math.inf
        worth = 1 - max(fronthaul_price, 0.0) * slopes[i]
        ceiling = max(worth, 0.0) * sight.ceiling[i]
        if ceiling <= floor + precision and (floor > 0 or ceiling <= 0):
            bound = max(bound, ceiling)
            continue
        assign(gain, gram[i], worth)
        row, free = prices[i * ues :], worth == 1
        for j in range(ues):
            if row[j] > 0:
                add(gain, gram[j], -row[j])
                free = False
        column = pricer.columns[i]
        value, above = solve_block(
            gain, pricer.alpha, floor, 1e-9, precision, patience, column, pricer.scratch
        )
        bound = max(bound, above)
        if free:
            sight.ceiling[i] = min(ceiling, above)
        if value > floor + 0.1 * precision:
            received, worst = pricer.received[i], 1.0
            describe(sight.coordinates, column, received)
            for j in range(ues):
                worst = worst if j == i else max(worst, received[j])
            pricer.values[i] = received[i] - pricer.alpha * l1_norm(column)
            merit[i] = (value - floor) / worst
    for count in range(len(pricer.chosen)):
        best = argmax(merit)
        if merit[best] == -math.inf:
            return count, bound
        pricer.chosen[count], merit[best] = best, -math.inf
    return len(pricer.chosen), bound
