"""Check that counted runs repeat: in a process that compiles, in one with two jobs, and on a generic CPU.

    python -m analysis.tools.repeats [DROPS [SCENARIO ...]]

Sweep scenarios are run at their own settings, without their grids. `massive` takes most of the time.
"""

import os
import subprocess
import sys
import tempfile

import emu
from emu.scenario.files import builtin_scenarios

SWEEP = """
import sys, emu
name, drops, jobs, db = sys.argv[1:]
scenario = emu.load_scenario(name, {"compute.model": "counted"})
emu.sweep(scenario, {}, seeds=drops, jobs=int(jobs), db=db, trace="minimal")
"""
WAYS: dict[str, tuple[int, dict[str, str]]] = {
    "compiling": (1, {}),
    "with 2 jobs": (2, {}),
    "generic": (2, {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}),
}

if __name__ == "__main__":
    drops = sys.argv[1] if len(sys.argv) > 1 else "100"
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[2:] or builtin_scenarios():
            found = {}
            for way, (jobs, variables) in WAYS.items():
                db, cache = f"{folder}/{name} {way}.db", f"{folder}/{way if variables else name}"
                command = [sys.executable, "-c", SWEEP, name, drops, str(jobs), db]
                subprocess.run(command, env=os.environ | variables | {"NUMBA_CACHE_DIR": cache}, check=True)
                found[way] = emu.query(
                    "SELECT fingerprint, verdict FROM runs WHERE verdict != 'failed' ORDER BY seed", db=db
                )
            first = found.pop("compiling")
            for way, rows in found.items():
                same = {
                    key: sum(a[key] == b[key] for a, b in zip(first, rows, strict=True)) for key in first[0]
                }
                print(f"{name}, {way}: of {len(first)}, the same {same}", flush=True)
