"""Measure Algorithm 2 and precoder recovery.

python -m analysis.benchmarks.fronthaul
"""

import tempfile
import time
from collections.abc import Callable
from copy import deepcopy
from itertools import islice

import numpy as np

import emu
from analysis.common import agents_in_turn
from emu.algorithms.dual_fronthaul import DualFronthaul
from emu.kernels.jit import bind
from emu.solvers.conic.local import ConicSmoothSolver
from emu.solvers.sdp.smooth import SmoothProblem
from emu.solvers.sdp.smooth_columns import TOLERANCE, solve_smooth


def timed(solve: Callable[[], object], problem: SmoothProblem) -> tuple[float, float]:
    """Return the seconds that a solve takes, and the value of (22) that it reaches."""
    start = time.perf_counter()
    solve()
    seconds, terms, x = time.perf_counter() - start, problem.terms, problem.solution
    gains = terms.gram - np.tensordot(terms.prices, terms.gram, axes=1)
    value = (
        np.vdot(gains, x).real
        - terms.alpha * np.abs(x).sum()
        - terms.rho * np.sum(np.abs(x - terms.centre) ** 2)
    )
    return seconds, float(value)


def compare_solvers() -> None:
    """The kernel starts from no columns here; in a run it keeps those of its last solve."""
    rows = []
    for seed in range(1, 11):
        for agent in islice(agents_in_turn({"seed": seed, "problem.fronthaul_capacity": 2}), 0, 420, 29):
            assert isinstance(agent, DualFronthaul)
            problem = deepcopy(agent.state.problem)
            problem.columns.used[0] = 0
            kernel_s, reached = timed(bind(solve_smooth, problem, TOLERANCE), problem)
            clarabel_s, expected = timed(ConicSmoothSolver(problem), problem)
            rows.append((kernel_s, clarabel_s, abs(reached - expected) / max(abs(expected), 1)))
    middle, mean = np.median(rows, axis=0), np.mean(rows, axis=0)
    print(f"{len(rows)} local problems: kernel {middle[0] * 1e6:.0f} us, Clarabel {middle[1] * 1e3:.0f} ms")
    print(f"  ratio of medians {middle[1] / middle[0]:,.0f}, of means {mean[1] / mean[0]:,.0f}")
    print(f"  largest error {max(row[2] for row in rows):.1e}")


def settling(db: str) -> None:
    vary = {"x2.topology": "full,3nn,2nn", "problem.fronthaul_capacity": "1,2,3,4,1e6"}
    for point in emu.sweep(emu.load_scenario(), vary, seeds=50, db=db, trace="minimal").points:
        label = " ".join(setting.text for setting in point.settings)
        print(f"{label}: {point.fits + point.misses} of {point.drops} settle")


def precoders() -> None:
    every = (emu.run(emu.load_scenario("paper", {"seed": seed})) for seed in range(1, 1000))
    runs = list(islice((run for run in every if run.settled_ns is not None), 50))
    kept = [(run.precoder_objective or 0) / (run.objective or 1) for run in runs]
    print(f"Precoders of 50 settled runs keep a median {np.median(kept):.2%}, at least {min(kept):.2%}")
    print(f"  worst leakage {max(run.precoder_worst_leakage_ratio or 0 for run in runs):.3f} x limit")
    print(
        f"  most power {max((np.abs(run.arrays['F']) ** 2).sum(axis=(1, 2, 3)).max() for run in runs):.6f} W"
    )
    print(f"  median recovery {np.median([run.recovery_ns or 0 for run in runs]) / 1e3:.0f} us")


if __name__ == "__main__":
    compare_solvers()
    precoders()
    with tempfile.TemporaryDirectory() as folder:
        settling(f"{folder}/runs.db")
