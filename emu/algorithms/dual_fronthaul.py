"""Algorithm 2 of the paper: Algorithm 1 under a fronthaul limit.

In place of (9), a round solves by successive convex approximation of (16)

    X      = argmax  f(X) - sum ell * L(X) - <Lam, X - X'> - rho ||X - X'||^2     (22)
    Lam   += rho (X - X')                                                         (23)

where X' is the last round's solution.
"""

from typing import NamedTuple

import numpy as np

from emu.algorithms.agent import Tp
from emu.algorithms.consensus import begin_step, post, spread_pairs
from emu.algorithms.dual import DualBase, Prices, output_weight, round_of, update
from emu.algorithms.fronthaul_constraint import (
    FRONTHAUL_KEYS,
    Fronthaul,
    make_local,
    note_output,
    solve_again,
    start_round,
    stock_size,
)
from emu.arrays import Complexes
from emu.kernels.hermitian import add, assign, fill_gram
from emu.kernels.jit import bind, kernel
from emu.solvers.sdp.smooth import SmoothProblem
from emu.solvers.sdp.smooth_columns import TOLERANCE, solve_smooth


class State(NamedTuple):
    channel: Complexes
    problem: SmoothProblem
    prices: Prices
    fronthaul: Fronthaul
    previous: Complexes
    multiplier: Complexes
    """Lam / rho."""


class DualFronthaul(DualBase):
    reads = (*DualBase.reads, *FRONTHAUL_KEYS, "rho")

    def __init__(self, tp: Tp) -> None:
        super().__init__(tp, more_stock=stock_size(tp))
        problem, fronthaul = make_local(tp, self.exchange.stock, tp.settings.rho, 0.0)
        self.state = state = State(
            tp.channel,
            problem,
            self.prices,
            fronthaul,
            np.zeros_like(self.output),
            np.zeros_like(self.output),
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
    exchange, terms = state.prices.exchange, state.problem.terms
    if not begin_step(exchange):
        return False
    if exchange.counters[0] == 1:
        fill_gram(state.channel, terms.gram)
    spread_pairs(exchange.prices, terms.prices)
    start_round(state.fronthaul, terms, round_of(state.prices))
    return True


@kernel
def _finish(state: State) -> bool:
    """Return True if the round needs another solve."""
    exchange, terms, solution = state.prices.exchange, state.problem.terms, state.problem.solution
    exchange.counters[2] += 1
    if solve_again(
        state.fronthaul,
        state.problem,
        output_weight(state.prices),
        round_of(state.prices),
        exchange.counters[2],
    ):
        return True
    for i in range(len(solution)):
        add(state.multiplier[i], solution[i], 1.0)
        add(state.multiplier[i], state.previous[i], -1.0)
        assign(state.previous[i], solution[i], 1.0)
        # The two ADMM terms of (22) are one square about this centre.
        assign(terms.centre[i], solution[i], 1.0)
        add(terms.centre[i], state.multiplier[i], -0.5)
    update(state.prices, terms.gram, solution)
    note_output(state.fronthaul, terms.gram, state.prices.average)
    post(exchange, True)
    return False
