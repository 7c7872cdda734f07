"""Set counted compute against measured compute, on drops that no calibration has seen.

    python -m analysis.benchmarks.counted

A run's compute is the time of all its steps, each the median of several measurements. A shared host changes
its speed from minute to minute, so beside the built-in profile stands one that is fitted, on the drops of
`emu calibrate`, in the same minutes. Run it on an idle machine.
"""

import numpy as np

import emu
from emu.files.profile import Profile, built_in_profile
from emu.preflight.case import Case
from emu.study import calibration
from emu.study.calibration import FIRST_SEED, METHODS, SIZES, to_samples

DROPS, REPEATS, ROUNDS = 10, 15, 30


def accuracy(errors: list[float]) -> str:
    return f"{np.sum(np.abs(errors) <= 0.15)} of {len(errors)}, median {np.median(errors):+.0%}"


if __name__ == "__main__":
    unseen = {
        (f"{name} {size}".strip(), seed): Case.read(
            emu.load_scenario(source, changes | more | {"seed": seed, "algorithm.max_rounds": ROUNDS})
        )
        for seed in range(1, DROPS + 1)
        for name, (source, changes) in METHODS.items()
        for size, more in SIZES.items()
    }
    seen = {(label, FIRST_SEED + drop): case for (label, drop), case in calibration.calibration_cases()}
    cases = dict(sorted((seen | unseen).items(), key=lambda item: item[0][1] % FIRST_SEED))
    records = calibration.record_in_turn(cases, REPEATS)
    steady = {key: own for key, own in calibration.without_drift(records).items() if key in seen}
    profiles = Profile("here", calibration.fit(to_samples(steady))), built_in_profile()
    print("| Within 15 % | Fitted now | Built in |")
    for label in (*dict.fromkeys(label for label, _ in unseen), "All"):
        own = to_samples({key: records[key] for key in unseen if label in (key[0], "All")})
        print(f"| {label} |", *(f"{accuracy([one.error(each) for one in own])} |" for each in profiles))
