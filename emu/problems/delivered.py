"""Delivered throughput: the UEs' rates on the true channel, across the width of each subband.

At each frequency a UE gets log2 det(S + N) - log2 det N, as in `rates`. Each lane is a UE.
"""

import math
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats, Ints
from emu.channels.source import Band
from emu.kernels.jit import inlined, kernel
from emu.kernels.lanes import (
    LANES,
    Lanes,
    Packs,
    complex_packs,
    conj,
    get,
    larger,
    packs_for,
    put,
    real,
    real_packs,
)
from emu.scenario.settings import Scenario


class _Streams(NamedTuple):
    """Those that are sent, in the order of their subbands."""

    beams: Complexes
    tps: Ints
    ues: Ints
    first: Ints
    """Subband b has the streams from first[b] up to first[b + 1]."""


class _Work(NamedTuple):
    channel: Packs
    """Axes (frequency, tp, pack, rx, tx)."""
    subbands: Ints
    others: Packs
    """At (ue, pack), 0 in that UE's lane and 1 in all others."""
    amplitudes: Packs
    sums: Packs
    """The lower triangles of N and of S + N."""
    ratios: Packs
    """Of the pivots of S + N and N, with axes (frequency, rx, pack)."""


class TrueChannel:
    """Scores any number of designs on one band."""

    def __init__(self, band: Band, scenario: Scenario) -> None:
        frequencies, tps, self._ues, rx, tx = band.channel.shape
        packs, scale = packs_for(self._ues), math.sqrt(scenario.problem.max_power / scenario.problem.noise)
        channel, others = complex_packs(frequencies, tps, packs, rx, tx), real_packs(self._ues, packs)
        _take_channel(np.ascontiguousarray(band.channel), scale, channel)
        others[:] = 1 - np.eye(self._ues, packs * LANES).reshape(others.shape)
        self._work = _Work(
            channel,
            band.subbands,
            others,
            complex_packs(rx),
            complex_packs(2, rx, rx),
            real_packs(frequencies, rx, packs),
        )
        self.nbytes = channel.nbytes

    def rates(self, precoders: Complexes) -> Floats:
        """Return each UE's rate in bit/s/Hz, for precoders with axes (tp, subband, ue, tx, stream)."""
        by_subband = precoders.transpose(1, 0, 2, 4, 3)
        sent = by_subband.any(axis=4)
        subbands, tps, ues, _ = map(np.ascontiguousarray, np.nonzero(sent))
        first = np.searchsorted(subbands, np.arange(len(by_subband) + 1))
        _score(self._work, _Streams(np.ascontiguousarray(by_subband[sent]), tps, ues, first))
        rates = np.log2(self._work.ratios).sum(axis=1).mean(axis=0)
        return np.asarray(np.maximum(rates.ravel()[: self._ues], 0))


@kernel
def _take_channel(given: Complexes, scale: float, channel: Packs) -> None:
    frequencies, tps, ues, rx, tx = given.shape
    for f in range(frequencies):
        for tp in range(tps):
            for ue in range(ues):
                for r in range(rx):
                    for a in range(tx):
                        channel[f, tp, ue // LANES, r, a, 0, ue % LANES] = scale * given[f, tp, ue, r, a].real
                        channel[f, tp, ue // LANES, r, a, 1, ue % LANES] = scale * given[f, tp, ue, r, a].imag


@kernel
def _score(work: _Work, streams: _Streams) -> None:
    sums, rx = work.sums, len(work.amplitudes)
    for f in range(len(work.subbands)):
        for pack in range(work.others.shape[1]):
            for r in range(rx):
                for c in range(r + 1):
                    put(sums, (0, r, c), 1.0 * (r == c))
                    put(sums, (1, r, c), 1.0 * (r == c))
            for k in range(streams.first[work.subbands[f]], streams.first[work.subbands[f] + 1]):
                _add_stream(work, streams, f, pack, k)
            for r in range(rx):
                put(work.ratios, (f, r, pack), _eliminate(sums, 1, r) / _eliminate(sums, 0, r))


@inlined
def _add_stream(work: _Work, streams: _Streams, f: int, pack: int, k: int) -> None:
    channel, sums, beams, tp = work.channel, work.sums, streams.beams, streams.tps[k]
    others = get(work.others, (streams.ues[k], pack))
    for r in range(len(work.amplitudes)):
        amplitude = get(channel, (f, tp, pack, r, 0)) * beams[k, 0]
        for a in range(1, beams.shape[1]):
            amplitude += get(channel, (f, tp, pack, r, a)) * beams[k, a]
        put(work.amplitudes, (r,), amplitude)
        for c in range(r + 1):
            power = amplitude * conj(get(work.amplitudes, (c,)))
            put(sums, (0, r, c), get(sums, (0, r, c)) + others * power)
            put(sums, (1, r, c), get(sums, (1, r, c)) + power)


@inlined
def _eliminate(sums: Packs, which: int, p: int) -> Lanes:
    """Take step p of an LDL factorisation, and return its pivot. Noise makes that at least 1."""
    pivot = larger(1.0, real(get(sums, (which, p, p))))
    for r in range(p + 1, sums.shape[1]):
        factor = get(sums, (which, r, p)) / pivot
        for c in range(p + 1, r + 1):
            put(sums, (which, r, c), get(sums, (which, r, c)) - factor * conj(get(sums, (which, c, p))))
    return pivot
