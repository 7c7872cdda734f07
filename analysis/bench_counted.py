"""Set counted compute against measured compute, on drops that no calibration has seen.

    python analysis/bench_counted.py [PROFILE]

A run's compute is the time of all its steps, each the median of several measurements. Run it on an idle
machine: that of the built-in profile, unless you name your own.
"""

import sys
from pathlib import Path

import numpy as np

import emu
from emu.files.profile import Profile, built_in_profile
from emu.runs.case import Case
from emu.study.calibration import METHODS, SIZES, take_samples

DROPS, REPEATS, ROUNDS = 10, 9, 30

if __name__ == "__main__":
    profile = Profile.read(Path(sys.argv[1])) if len(sys.argv) > 1 else built_in_profile()
    cases = {
        (f"{name} {size}".strip(), seed): Case.read(
            emu.load_scenario(source, changes | more | {"seed": seed, "algorithm.max_rounds": ROUNDS})
        )
        for seed in range(1, DROPS + 1)
        for name, (source, changes) in METHODS.items()
        for size, more in SIZES.items()
    }
    errors: dict[str, list[float]] = {}
    for sample in take_samples(cases, REPEATS):
        errors.setdefault(sample.label, []).append(sample.error(profile))
    for label, own in (errors | {"All": [error for own in errors.values() for error in own]}).items():
        print(
            f"{label}: {np.sum(np.abs(own) <= 0.15)} of {len(own)} within 15 %, median {np.median(own):+.0%}"
        )
