"""Find the cores that each method needs for a whole carrier of 18 subbands with 4 samples each.

    python -m analysis.studies.cores

Prints Markdown rows, in about four minutes. Compute is counted, so the machine may be busy. `local` cannot
come near the coordinated reference, so it is judged against its own final design.
"""

import math
from bisect import bisect_left
from functools import cache

import numpy as np

import emu
from emu.preflight.case import Case
from emu.problems.outputs import Precoders
from emu.runs.benchmark_designs import Benchmarks
from emu.runs.run import emulate_case

SHARE, DEADLINES_US = 0.8, (1000, 500)
CORES = (1, 2, 3, 4, 5, 6, 9, 18)
"""At each of these, the busiest core has fewer subbands than at the one before."""
MOST_ROUNDS = 61
"""At most 40 exchanges of 25 us fit into 1 ms, and a run must then hold for 20 more."""
METHODS = (
    ("wmmse", "fair", 4, 20),
    ("central", "fair", 4, 20),
    ("local", "fair", 4, 20),
    ("columns", "signal", 4, 10),
    ("proximal", "signal", 4, 20),
    ("wmmse", "fair", 32, 10),
)
"""The method, the objective, the antennas and the number of drops."""


def case_of(objective: str, antennas: int, seed: int, name: str | None = None, cores: int = 1) -> Case:
    changes = {
        "algorithm.name": name or ("wmmse" if objective == "fair" else "columns"),
        "algorithm.max_rounds": MOST_ROUNDS,
        "problem.objective": objective,
        "network.tx_antennas": antennas,
        "compute.cores": cores,
        "compute.model": "counted",
        "seed": seed,
    }
    return Case.read(emu.load_scenario("carrier", changes))


@cache
def benchmarks_of(objective: str, antennas: int, seed: int) -> Benchmarks:
    return Benchmarks.of(case_of(objective, antennas, seed).state)


@cache
def settling_us(name: str, objective: str, antennas: int, seed: int, cores: int) -> float:
    case, benchmarks = (
        case_of(objective, antennas, seed, name, cores),
        benchmarks_of(objective, antennas, seed),
    )
    if name == "local":
        own = case.state.problem.score(Precoders(benchmarks.baselines["local"]))[0]
        benchmarks = benchmarks._replace(reference_objective=own)
    settled_ns = emulate_case(case, benchmarks).summary.settled_ns
    return math.inf if settled_ns is None else settled_ns / 1e3


def row(name: str, objective: str, antennas: int, drops: int) -> str:
    def times(cores: int) -> list[float]:
        return [settling_us(name, objective, antennas, seed, cores) for seed in range(1, drops + 1)]

    def fitting(cores: int, deadline_us: int) -> int:
        return sum(time <= deadline_us for time in times(cores))

    def needed(deadline_us: int) -> str:
        """Bisect, since more cores never take longer."""
        if (most := fitting(CORES[-1], deadline_us)) < SHARE * drops:
            return f"none; {most} fit on {CORES[-1]}"
        cores = CORES[bisect_left(CORES[:-1], SHARE * drops, key=lambda each: fitting(each, deadline_us))]
        return f"{cores}, on which {fitting(cores, deadline_us)} fit"

    median = np.median(times(CORES[-1]))
    cells = [f"`{name}`", f"`{objective}`", antennas, drops, *map(needed, DEADLINES_US)]
    return f"| {' | '.join(map(str, cells))} | {f'{median:.0f} us' if median < math.inf else 'unsettled'} |"


if __name__ == "__main__":
    print(f"The fewest cores on which {SHARE:.0%} of the drops fit:\n")
    print("| Method | Objective | Antennas | Drops | In 1 ms | In 0.5 ms | Median on 18 cores |")
    print("|---" * 7 + "|")
    for method in METHODS:
        print(row(*method), flush=True)
