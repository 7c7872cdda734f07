"""Benchmark time and memory against the size of the network.

python -m analysis.benchmarks.size
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from statistics import median

import emu
from emu.preflight.case import Case
from emu.problems.signal import SignalProblem
from emu.problems.signal_subband import Subband
from emu.runs.benchmark_designs import Benchmarks
from emu.runs.run import emulate_case
from emu.solvers.signal_reference import by_clarabel, by_columns

SIZES = (7, 19, 37, 70)
SEEDS = range(1, 6)


def problem_of(case: Case) -> Subband:
    return SignalProblem.pose(case.state.channel, case.scenario, case.state.plan).parts[0]


def measure(source: str, tps: int) -> str:
    """Return a table row of medians. It runs in a process of its own, to find its peak memory."""
    changes = {"x2.topology": "3nn", "algorithm.max_rounds": 100}
    emu.run(emu.load_scenario(source, changes))  # Loads the kernels.
    rows = []
    for seed in SEEDS:
        case = Case.read(emu.load_scenario(source, changes | {"network.tps": tps, "seed": seed}))
        start = time.perf_counter()
        reference = by_columns(problem_of(case))
        solved = time.perf_counter()
        outcome = emulate_case(case, Benchmarks.of(case.state, reference.objective))
        seconds, run = time.perf_counter() - solved, outcome.summary
        assert outcome.history
        charged = outcome.history.steps["measured_ns"].sum() / 1e9
        rows.append(
            (
                solved - start,
                seconds,
                charged,
                run.payload_bytes / 1e6,
                (run.settled_ns or float("inf")) / 1e6,
            )
        )
    reference_s, seconds, charged, megabytes, settled_ms = (
        median(column) for column in zip(*rows, strict=True)
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    return (
        f"| {source} | {tps} | {reference_s:.3f} | {seconds:.3f} | {charged:.4f} | {megabytes:,.2f} | "
        f"{seconds / charged:.0f} | {seconds / megabytes:.3g} | {settled_ms:.2f} | {peak:,.0f} |"
    )


def compare_references() -> None:
    by_clarabel(problem_of(Case.read(emu.load_scenario("tiny"))))
    by_columns(problem_of(Case.read(emu.load_scenario("tiny"))))
    for tps in (7, 19):
        ratios, errors = [], []
        for seed in SEEDS:
            problem = problem_of(Case.read(emu.load_scenario("paper", {"network.tps": tps, "seed": seed})))
            start = time.perf_counter()
            fast = by_columns(problem)
            middle = time.perf_counter()
            slow = by_clarabel(problem)
            ratios.append((time.perf_counter() - middle) / (middle - start))
            errors.append(abs(fast.objective / slow.objective - 1))
        print(
            f"{tps} TPs: {median(ratios):.0f} times Clarabel's speed (least {min(ratios):.0f}), "
            f"within {max(errors):.0e}"
        )


if __name__ == "__main__":
    print("Scenario, TPs, reference s, emulation s, charged s, MB sent, s/s, s/MB, settled ms, peak MB")
    for source in ("realtime", "paper"):
        for size in SIZES:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                print(pool.submit(measure, source, size).result(), flush=True)
    compare_references()
