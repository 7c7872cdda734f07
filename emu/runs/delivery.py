"""Recovering every TP's precoders from its output, with the time that this takes it."""

from collections.abc import Callable
from functools import lru_cache
from time import thread_time_ns
from typing import NamedTuple

import numpy as np

from emu.jit import bind
from emu.network.compute import Delay
from emu.network.history import Outputs
from emu.problems.precoders import Recovery, make_recovery, recover
from emu.problems.problem import Problem
from emu.problems.service import Service
from emu.runs.case import Case
from emu.streams import Purpose, stream


class Delivery(NamedTuple):
    service: Service
    recovery_ns: list[int]
    """Simulated time at each TP."""


def deliver(case: Case, outputs: Outputs) -> Delivery:
    scenario, problem = case.scenario, case.problem
    streams = scenario.problem.streams or min(2, problem.antennas)
    precoders, times = [], []
    for tp, (work, run) in enumerate(
        _workers(problem, streams, scenario.algorithm.randomisations, scenario.seed)
    ):
        work.covariances[:], work.slack[:] = outputs.covariances[tp], outputs.slack[tp]
        started = thread_time_ns()
        run()
        measured_ns = thread_time_ns() - started
        times.append(Delay(scenario.compute, tp, problem.tps)(measured_ns))
        precoders.append(work.precoders)
    return Delivery(Service.of(problem, np.array(precoders)), times)


@lru_cache(maxsize=1)
def _workers(
    problem: Problem, streams: int, candidates: int, seed: int
) -> list[tuple[Recovery, Callable[[], None]]]:
    works = [
        make_recovery(gram, problem.alpha, streams, candidates, stream(seed, Purpose.PRECODERS, tp))
        for tp, gram in enumerate(problem.gram)
    ]
    return [(work, bind(recover, work)) for work in works]
