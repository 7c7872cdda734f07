"""Benchmark the compiled local solver, a whole run, and the emulator's message rate.

    python -m analysis.benchmarks.kernel

Ratios compare two things timed in the same process or minute, so they survive a noisy machine.
"""

import tempfile
import time
from itertools import islice

import numpy as np

import emu
from analysis.common import agents_in_turn, time_command
from emu.algorithms.dual import Dual
from emu.kernels.jit import bind
from emu.network.compute import Stopwatch
from emu.network.emulation import ClusterSetup, Emulation
from emu.network.observer import Observer
from emu.network.recording import Recording
from emu.preflight.case import Case
from emu.runs.agents import make_agents, observed
from emu.runs.benchmark_designs import Benchmarks
from emu.runs.run import emulate_case
from emu.solvers.conic.local import ConicLocalSolver
from emu.solvers.sdp.local import TOLERANCE, LocalProblem, solve_local

ROUNDS = {"algorithm.max_rounds": 300, "deadline.hold_rounds": 300}


def value(local: LocalProblem) -> float:
    gains = local.gram - np.tensordot(local.prices, local.gram, axes=1)
    return float(np.vdot(gains, local.solution).real - local.alpha * np.abs(local.solution).sum())


def compare_solvers() -> None:
    rows = []
    for seed in range(1, 11):
        for agent in islice(agents_in_turn({"seed": seed}), 0, 700, 34):
            assert isinstance(agent, Dual)
            local = agent.state.local
            kernel, clarabel = bind(solve_local, local, TOLERANCE), ConicLocalSolver(local)
            start = time.perf_counter()
            kernel()
            kernel_s, reached = time.perf_counter() - start, value(local)
            start = time.perf_counter()
            clarabel()
            rows.append(
                (kernel_s, time.perf_counter() - start, abs(reached - value(local)) / max(reached, 1))
            )
    kernel_s, clarabel_s, _ = np.median(rows, axis=0)
    print(
        f"{len(rows)} local problems: kernel {kernel_s * 1e6:.1f} us, "
        f"CVXPY + Clarabel {clarabel_s * 1e3:.1f} ms, ratio {clarabel_s / kernel_s:,.0f}; "
        f"largest error {max(row[2] for row in rows):.1e}"
    )


def compare_runs() -> None:
    with tempfile.TemporaryDirectory() as folder:
        command = ["run", "--db", f"{folder}/runs.db", *(f"--set={key}={n}" for key, n in ROUNDS.items())]
        fast = np.median([time_command(*command) for _ in range(5)])
        slow = time_command(*command, "--set=compute.solver=clarabel")
    print(f"300-round emu run: {fast:.2f} s, with Clarabel {slow:.1f} s, ratio {slow / fast:.1f}")


def message_rate() -> None:
    """Time whole runs, and the SimPy network and observer alone, on steps that were recorded before."""
    rates = []
    for seed in range(1, 11):
        case = Case.read(emu.load_scenario("paper", {"seed": seed, **ROUNDS}))
        benchmarks = Benchmarks.of(case.state)
        recording = Recording(case.backhaul.graph, [Stopwatch(agent, 300) for (agent,) in make_agents(case)])
        recording.extend(301)
        start = time.perf_counter()
        sent = emulate_case(case, benchmarks).summary.messages_sent
        middle = time.perf_counter()
        observer = Observer(
            *observed(case, case.state), benchmarks.reference_objective, case.scenario.deadline
        )
        setup = ClusterSetup([recording.player(tp) for tp in case.backhaul.graph])
        emulation = Emulation(case.scenario, case.backhaul.graph, case.backhaul.wiring)
        emulation.run(lambda _, setup=setup: setup, observer)  # type: ignore[misc]
        rates.append((sent / (middle - start), sent / (time.perf_counter() - middle)))
    whole, network = np.median(rates, axis=0)
    print(f"Messages emulated per second: {whole:,.0f} with the TPs' work, {network:,.0f} without")


if __name__ == "__main__":
    compare_solvers()
    message_rate()
    compare_runs()
