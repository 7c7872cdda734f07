"""Check on 100 drops that the reference is found, and count how often Algorithm 1 settles.

python -m analysis.studies.settling
"""

from collections import Counter

import numpy as np

import emu

SEEDS = range(1, 101)
STUDIES: dict[str, dict[str, object]] = {
    "defaults": {},
    "async, 2 % loss, TP 0 three times slower": {
        "algorithm.schedule": "async",
        "x2.loss": 0.02,
        "compute.scale": [3, 1, 1, 1, 1, 1, 1],
    },
}

if __name__ == "__main__":
    for name, changes in STUDIES.items():
        counted = changes | {"compute.model": "counted"}
        runs = [emu.run(emu.load_scenario("paper", counted | {"seed": seed})) for seed in SEEDS]
        rounds = np.median([run.settled_round or np.inf for run in runs])
        time_ms = np.median([run.settled_ns or np.inf for run in runs]) / 1e6
        print(
            f"{name}: {dict(Counter(run.verdict for run in runs))}; median {rounds} rounds, {time_ms:.2f} ms"
        )
    for alpha in (2.5e-4, 0):
        solutions = [
            emu.solve(emu.load_scenario("paper", {"problem.alpha": alpha, "seed": n})) for n in SEEDS
        ]
        gap = max(1 - each.reference_objective / (each.upper_bound or np.inf) for each in solutions)
        print(f"alpha {alpha}: {len(solutions)} references, largest certified gap {gap:.1e}")
