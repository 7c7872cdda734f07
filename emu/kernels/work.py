"""Counting what a step really does. A profile gives each kind of operation a time."""

from enum import IntEnum

import numpy as np


class Op(IntEnum):
    CALL = 0
    COLD = 1
    BYTE = 2
    MIX = 3
    COPY = 4
    INNER = 5
    PRODUCT = 6
    ROOT = 7
    ROTATION = 8
    BLOCK = 9
    SCAN = 10
    SUM = 11
    ROW = 12
    PIVOT = 13
    PROBE = 14
    NEWTON = 15
    LANE = 16
    LANE_ROTATION = 17
    SINGLE = 18
    UNROLLED = 19
    RECEIVER = 20


MEANINGS = {
    Op.CALL: "a step, or one core's part of it",
    Op.COLD: "cold caches: a TP's k-th step counts 60 / k of these",
    Op.BYTE: "a byte of payload that a step takes in or hands out",
    Op.MIX: "an entry of a long real vector, scaled and added",
    Op.COPY: "an entry of a complex matrix, scaled and added",
    Op.INNER: "a term of the inner product of two complex matrices",
    Op.PRODUCT: "a complex multiplication and addition",
    Op.ROOT: "a square root or a division",
    Op.ROTATION: "finding a Jacobi rotation, or the like",
    Op.BLOCK: "setting up one UE's block of an SDP",
    Op.SCAN: "a comparison in a search",
    Op.SUM: "a term of a real sum",
    Op.ROW: "an entry of a short real vector, scaled and added",
    Op.PIVOT: "setting up a pivot of the simplex method",
    Op.PROBE: "setting up the search for one column",
    Op.NEWTON: "setting up a step of an interior-point method",
    Op.LANE: "a complex multiplication and addition, for eight UEs at once",
    Op.LANE_ROTATION: "finding a Jacobi rotation, for eight UEs at once",
    Op.SINGLE: "as lane, in single precision",
    Op.UNROLLED: "as single, in the unrolled code for four antennas",
    Op.RECEIVER: "a row of the MMSE receivers of eight UEs",
}

TALLY = np.zeros(len(Op), np.int64)
"""Kernels add to it too. Whoever wants a count clears it first."""


def count(op: Op, amount: int) -> None:
    TALLY[op] += amount
