"""Every TP's precoders from its output, the time that this takes it, and what they deliver."""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from emu.arrays import Complexes, Floats
from emu.kernels.jit import bind
from emu.kernels.work import Op, count
from emu.network.compute import Delay, Meter, busiest_core
from emu.network.history import Outputs
from emu.preflight.case import Case
from emu.problems.precoders import Recovery, make_recovery, recover
from emu.problems.service import Service
from emu.problems.signal import SignalProblem
from emu.streams import Purpose, stream


class Delivery(NamedTuple):
    service: Service
    throughputs: Floats
    """Of each UE, in bit/s/Hz."""
    recovery_ns: list[int]
    """Simulated time at each TP."""


def deliver(case: Case, outputs: Outputs, known: Case | None = None) -> Delivery:
    """`known` has the channel from which the TPs make their precoders, if that is not the true one."""
    precoders, times = outputs.designs, [0] * case.problem.tps
    if not case.problem.factored:
        precoders, times = _recover(known or case, outputs)
    return Delivery(Service.of(case.problem, precoders), case.rates.ue_rates(precoders), times)


def _recover(case: Case, outputs: Outputs) -> tuple[Complexes, list[int]]:
    scenario, problem, precoders, times = case.scenario, case.problem, case.rates.silence(), []
    meter = Meter(case.inputs.profile)
    for tp in range(problem.tps):
        measured = []
        for band, (covariances, slack) in enumerate(zip(outputs.designs[tp], outputs.slack[tp], strict=True)):
            if isinstance(problem, SignalProblem):
                work, run = _workers(problem, scenario.algorithm.randomisations, scenario.seed)[band][tp]
                work.covariances[:], work.slack[:] = covariances, slack
                measured.append(meter(run)[0])
                precoders[tp, band] = work.precoders
            else:
                measured.append(meter(partial(_strongest_beams, covariances, precoders[tp, band]))[0])
        cores = scenario.compute.cores
        delay = Delay(scenario.compute, tp, problem.tps)
        times.append(delay(busiest_core(measured, cores), -(-problem.subbands // cores)))
    return precoders, times


def _strongest_beams(covariances: Complexes, precoders: Complexes) -> None:
    count(Op.PRODUCT, 10 * covariances.size * covariances.shape[-1])
    values, vectors = np.linalg.eigh(covariances)
    precoders[:] = (vectors * np.sqrt(np.maximum(values, 0))[:, None])[..., : -precoders.shape[-1] - 1 : -1]


@lru_cache(maxsize=1)
def _workers(
    problem: SignalProblem, candidates: int, seed: int
) -> list[list[tuple[Recovery, Callable[[], None]]]]:
    def worker(tp: int, gram: Complexes) -> tuple[Recovery, Callable[[], None]]:
        rng = stream(seed, Purpose.PRECODERS, tp)
        work = make_recovery(gram, problem.alpha, problem.plan.streams, candidates, rng)
        return work, bind(recover, work)

    return [[worker(tp, gram) for tp, gram in enumerate(part.gram)] for part in problem.parts]
