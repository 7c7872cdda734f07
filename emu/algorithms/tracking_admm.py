"""Tracking ADMM (Falsone et al. 2020, the paper's [24]), with slack variables for the inequality.

A TP claims y = L(X) + s of each limit, with s >= 0, and the claims must sum to 1. It tracks the mean
violation d. With y = 1 / Q and d = 0 at first, a round is

    delta  = sum_r W[q,r] d[r],   ell = sum_r W[q,r] lam[r]
    X, s   = argmax  f(X) - ell . y - c / 2 * ||y - y' + delta||^2
    d      = delta + y - y',      lam = ell + c d

where y' is the last claim. The best s is max(0, target - L), with target = y' - delta - ell / c, which
leaves a penalty on leakage above the target. The output is X itself.
"""

from typing import NamedTuple

import numpy as np

from emu.algorithms.agent import Tp
from emu.algorithms.consensus import ConsensusAgent, Exchange, begin_step, fill_leakage, post, spread_pairs
from emu.algorithms.fronthaul_constraint import (
    FRONTHAUL_KEYS,
    Fronthaul,
    make_local,
    note_output,
    solve_again,
    start_round,
    stock_size,
)
from emu.arrays import Complexes, Floats
from emu.kernels.hermitian import fill_gram
from emu.kernels.jit import bind, kernel
from emu.kernels.work import Op, count
from emu.solvers.sdp.smooth import SmoothProblem
from emu.solvers.sdp.smooth_columns import TOLERANCE, solve_smooth


class State(NamedTuple):
    channel: Complexes
    problem: SmoothProblem
    exchange: Exchange
    """Its stock starts with d."""
    fronthaul: Fronthaul
    claims: Floats
    targets: Floats
    leakage: Floats


class TrackingAdmm(ConsensusAgent):
    reads = (*ConsensusAgent.reads, *FRONTHAUL_KEYS, "penalty")

    def __init__(self, tp: Tp) -> None:
        pairs = tp.ues * (tp.ues - 1)
        super().__init__(tp, stock=pairs + stock_size(tp))
        problem, fronthaul = make_local(tp, self.exchange.stock, 0.0, tp.settings.penalty)
        self.output = problem.solution
        self.state = state = State(
            tp.channel, problem, self.exchange, fronthaul, np.full(pairs, 1 / tp.tps), *np.zeros((2, pairs))
        )
        if tp.solver == "fast":
            self.compute = bind(_step, state)
        else:
            from emu.solvers.conic.local import ConicSmoothSolver

            self.use_solver(bind(_begin, state), ConicSmoothSolver(problem), bind(_finish, state))


@kernel
def _step(state: State) -> None:
    going = _begin(state)
    while going:
        solve_smooth(state.problem, TOLERANCE)
        going = _finish(state)


@kernel
def _begin(state: State) -> bool:
    exchange, terms = state.exchange, state.problem.terms
    if not begin_step(exchange):
        return False
    if exchange.counters[0] == 1:
        fill_gram(state.channel, terms.gram)
    for m in range(len(state.claims)):
        state.targets[m] = state.claims[m] - exchange.stock[m] - exchange.prices[m] / terms.penalty
    count(Op.MIX, 7 * len(state.claims))
    spread_pairs(state.targets, terms.targets)
    start_round(state.fronthaul, terms, exchange.counters[0])
    return True


@kernel
def _finish(state: State) -> bool:
    """Return True if the round needs another solve."""
    exchange, terms, solution = state.exchange, state.problem.terms, state.problem.solution
    exchange.counters[2] += 1
    if solve_again(state.fronthaul, state.problem, 1.0, exchange.counters[0], exchange.counters[2]):
        return True
    fill_leakage(terms.gram, solution, state.leakage)
    for m in range(len(state.claims)):
        claim = max(state.leakage[m], state.targets[m])
        exchange.stock[m] += claim - state.claims[m]
        exchange.prices[m] += terms.penalty * exchange.stock[m]
        state.claims[m] = claim
    note_output(state.fronthaul, terms.gram, solution)
    post(exchange, True)
    return False
