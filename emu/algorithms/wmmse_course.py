"""How a WMMSE TP steers itself: how many updates to make, how boldly, and when to stop."""

from typing import NamedTuple

import numpy as np

from emu.algorithms.protocol import Tp
from emu.arrays import Floats, Ints
from emu.kernels.jit import inlined

STEP, LEARNT, UPDATES, CAUTIOUS, SETBACKS, EXCHANGES, STOP = range(7)
"""The figures of a course: the steps done, whether the channel is new, this step's updates and whether they
are plain, the setbacks, the exchanges with all partners, and whether this step is the last."""
WINDOW = 8
"""Exchanges over which progress is judged, on a full mesh."""
SETBACK, MOST_SETBACKS = 0.002, 3
"""After so many falls of the objective by this share, a TP makes one plain update in each round."""


class Course(NamedTuple):
    figures: Ints
    fresh: Ints
    """1 for each partner heard since the last update."""
    awaited: Ints
    """1 for each partner not heard in the exchange under way."""
    most_updates: Ints
    """In each of the first steps, and at the end in all later ones."""
    progress: Floats
    """The logarithm of the objective at the latest exchanges, in a ring."""
    at_rest: float
    tracking: int
    """On a moving channel the objective falls for no fault of the TP's, and never rests."""


def make_course(tp: Tp, partners: int, hops: int, most_updates: list[int]) -> Course:
    figures, (fresh, awaited) = np.zeros(STOP + 1, np.int64), np.zeros((2, partners), np.int64)
    figures[LEARNT], progress = 1, np.zeros(WINDOW + 1 + 2 * max(hops - 1, 0))
    return Course(figures, fresh, awaited, np.array(most_updates), progress, rest_gap(tp), tp.tracking)


def rest_gap(tp: Tp) -> float:
    """Return the progress below which a method for a rate objective stops."""
    return tp.settings.stop_gap or max(tp.gap / 100, 1e-5)


@inlined
def plan_step(course: Course) -> None:
    figures, news = course.figures, len(course.fresh) == 0 or course.figures[LEARNT] > 0
    for partner in range(len(course.fresh)):
        if course.fresh[partner]:
            news, course.fresh[partner], course.awaited[partner] = True, 0, 0
    figures[CAUTIOUS] = figures[SETBACKS] >= MOST_SETBACKS
    most = course.most_updates[min(figures[STEP], len(course.most_updates) - 1)]
    figures[UPDATES] = most if news and not figures[CAUTIOUS] else 1


@inlined
def end_step(course: Course, objective: float) -> None:
    """Stop if the objective has hardly moved while every partner was heard a few times."""
    figures, progress, awaited = course.figures, course.progress, 0
    figures[STEP], figures[LEARNT] = figures[STEP] + 1, 0
    for partner in range(len(course.awaited)):
        awaited += course.awaited[partner]
    if course.tracking or awaited or figures[STEP] < 2:
        return
    for partner in range(len(course.awaited)):
        course.awaited[partner] = 1
    count = figures[EXCHANGES]
    figures[SETBACKS] += count > 0 and objective < progress[(count - 1) % len(progress)] - SETBACK
    progress[count % len(progress)], figures[EXCHANGES] = objective, count + 1
    least = most = objective
    for k in range(len(progress)):
        least, most = min(least, progress[k]), max(most, progress[k])
    figures[STOP] |= count + 1 >= len(progress) and most - least < course.at_rest
