"""Time a step of `wmmse` against NumPy, the core's peak rate and its samples, and runs against subbands.

    python -m analysis.benchmarks.wmmse

Run it on an idle machine. Steps are timed in turn with what they are compared to, and the best time counts.
"""

import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import emu
from analysis.benchmarks import numpy_wmmse
from emu.algorithms.wmmse.distributed import Wmmse
from emu.algorithms.wmmse.step_control import UPDATES
from emu.files.profile import built_in_profile
from emu.kernels.jit import bind, kernel
from emu.kernels.lanes import LANES, Packs, get, put, real_packs
from emu.kernels.work import TALLY
from emu.preflight.case import Case
from emu.runs.agents import make_agents
from emu.solvers.wmmse.update import STEP_SIZE

SPINS = 20_000


@kernel
def spin(values: Packs) -> None:
    """Twelve independent chains of multiply-adds, which is all that a core can do."""
    x, y = get(values, (0,)), get(values, (1,))
    a, b, c, d, e, f = x + 1, x + 2, x + 3, x + 4, x + 5, x + 6
    g, h, i, j, k, m = x - 1, x - 2, x - 3, x - 4, x - 5, x - 6
    for _ in range(SPINS):
        a, b, c, d, e, f = a * x + y, b * x + y, c * x + y, d * x + y, e * x + y, f * x + y
        g, h, i, j, k, m = g * x + y, h * x + y, i * x + y, j * x + y, k * x + y, m * x + y
    put(values, (2,), a + b + c + d + e + f + g + h + i + j + k + m)


def best_seconds(calls: Sequence[Callable[[], object]]) -> list[float]:
    best = [np.inf] * len(calls)
    for _ in range(40):
        for k, call in enumerate(calls):
            start = time.perf_counter()
            for _ in range(3):
                call()
            best[k] = min(best[k], (time.perf_counter() - start) / 3)
    return best


def in_third_round(
    antennas: int, subbands: int, samples: int = 1, objective: str = "sum-rate"
) -> tuple[list[Wmmse], list[Callable[[], object]]]:
    """Return all TPs, with the NumPy step of each on the same data."""
    changes = {"network.tx_antennas": antennas, "carrier.subbands": subbands, "algorithm.local_updates": 4}
    case = Case.read(
        emu.load_scenario(
            "throughput", changes | {"problem.objective": objective, "carrier.samples": samples}
        )
    )
    agents = [agent for (agent,) in make_agents(case) if isinstance(agent, Wmmse)]
    sent: list[dict[int, np.ndarray]] = []
    for _ in range(3):
        steps = [
            agent.step([(k, own[tp]) for k, own in enumerate(sent) if k != tp])
            for tp, agent in enumerate(agents)
        ]
        sent = [dict(step.sealed_messages()) for step in steps]
    pairs = [
        (own, np.array(step.output))
        for own, step in zip(numpy_wmmse.channels_of(case.state.problem), steps, strict=True)
    ]
    parts = np.array([numpy_wmmse.own_parts(*pair) for pair in pairs])
    others = parts.sum(axis=0) - parts
    return agents, [
        partial(numpy_wmmse.step, *pair, rest, 4, STEP_SIZE) for pair, rest in zip(pairs, others, strict=True)
    ]


def full_step(agent: Wmmse) -> Callable[[], None]:
    """Without news from a partner, a step would make only one update."""
    fresh, work = agent.state.control.fresh, agent.phases[0][0]

    def step() -> None:
        fresh[0] = 1
        work()

    return step


def operations(agent: Wmmse) -> float:
    """Count a step's real operations: none on padding, and only the least that each update needs."""
    solver, ues, tx = agent.state.solver, agent.tp.ues, agent.tp.antennas
    n, rows, columns = solver.directions, ues * solver.rx, ues * solver.streams
    live = int((solver.powers > 2 * solver.power_floor[:, None]).sum())
    weigh, matrix, factor = rows * n * (solver.rx + 2 * solver.streams), rows * n * (n + 1) / 2, n**3 / 6
    update = weigh + matrix + factor + 2 * columns * n * (n - 1) + live * rows * n
    return float(8 * (agent.state.control.counters[UPDATES] * update + (n < tx) * columns * n * tx))


def whole_run(subbands: int) -> tuple[float, float]:
    """Return the seconds of `emu run massive`, and the megabytes of the largest such run so far."""
    with tempfile.TemporaryDirectory() as folder:
        command = ["run", "massive", f"--set=carrier.subbands={subbands}", f"--db={folder}/runs.db"]
        start = time.perf_counter()
        subprocess.run([sys.executable, "-m", "emu", *command], check=True, capture_output=True)
        return time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3


def cost_of_samples(antennas: int, objective: str) -> str:
    """Set a step with four samples against one with one, as measured and as counted."""
    steps = [
        full_step(agent) for samples in (1, 4) for agent in in_third_round(antennas, 1, samples, objective)[0]
    ]
    times, counted = best_seconds(steps), []
    for step in steps:
        TALLY[:] = 0
        step()
        counted.append(TALLY @ built_in_profile().nanoseconds)
    return (
        f"{antennas} antennas, {objective}: 4 samples take {sum(times[7:]) / sum(times[:7]):.2f} times "
        f"as long as 1, and count {sum(counted[7:]) / sum(counted[:7]):.2f} times as much"
    )


if __name__ == "__main__":
    for antennas in (4, 32):
        print(cost_of_samples(antennas, "fair"), cost_of_samples(antennas, "sum-rate"), sep="\n")
    emu.run(emu.load_scenario("massive", {"carrier.subbands": 2}))  # Compiles.
    few, many = whole_run(18), whole_run(180)
    print(
        f"massive: {few[0]:.1f} s and {few[1]:.0f} MB; "
        f"with 180 subbands {many[0] / few[0]:.1f} and {many[1] / few[1]:.1f} times that"
    )
    peak = bind(spin, real_packs(3, dtype=np.float32) + np.float32(0.5))
    for antennas in (4, 32, 64):
        agents, slow = in_third_round(antennas, 1)
        spun, *times = best_seconds([peak, *map(full_step, agents), *slow])
        assert all(agent.state.control.counters[UPDATES] == 4 for agent in agents)
        ours, theirs, rate = sum(times[:7]), sum(times[7:]), 24 * LANES * SPINS / spun
        print(
            f"{antennas} antennas: {ours / 7e-6:.1f} us against {theirs / 7e-6:.0f} in NumPy, "
            f"{theirs / ours:.0f} times; "
            f"{sum(map(operations, agents)) / ours / rate:.0%} of the peak of {rate / 1e9:.0f} GFLOP/s"
        )
    (alone, _), (together, slow) = in_third_round(4, 1), in_third_round(4, 18)
    times = best_seconds([*map(full_step, alone + together), *slow])
    one, among, batched = (sum(times[k : k + 7]) / 7e-6 for k in (0, 7, 14))
    print(
        f"A subband: {among / 18:.1f} us among 18 and {one:.1f} alone; in NumPy {batched / 18:.0f} among 18"
    )
