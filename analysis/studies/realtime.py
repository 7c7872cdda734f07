"""Measure column exchange: fit, safety, where to put the master, and warm starts.

    python -m analysis.studies.realtime

Compute is counted, so the machine may be busy.
"""

import tempfile
from collections.abc import Mapping

import numpy as np

import emu
from emu.report.wording import duration

COUNTED = {"compute.model": "counted"}
UNEVEN = [1, 3, 0.5, 1, 8, 1, 2]


def study(db: str, changes: Mapping[str, object], vary: Mapping[str, object], seeds: int) -> emu.Sweep:
    sweep = emu.sweep(emu.load_scenario("realtime", {**changes, **COUNTED}), vary, seeds=seeds, db=db)
    for point in sweep.points:
        print(
            f"  {' '.join(setting.text for setting in point.settings)}: {point.fits} of {point.drops} fit, "
            f"{point.fits + point.misses} settle, median {duration(point.median_settled_ns)}, "
            f"95th percentile {duration(point.p95_settled_ns)}"
        )
    return sweep


def safety(db: str) -> None:
    vary = {"x2.topology": "full,2nn,ring", "algorithm.schedule": "sync,async", "x2.loss": "0,0.1"}
    scenario = emu.load_scenario("realtime", {"compute.scale": UNEVEN} | COUNTED)
    emu.sweep(scenario, vary, seeds=200, db=db, trace="full")
    (row,) = emu.query(
        "SELECT count(*) AS runs, count(settled_ns) AS settled, "
        "(SELECT max(worst_leakage_ratio) FROM trace) AS leakage FROM runs",
        db=db,
    )
    print(f"Safety: {row['settled']} of {row['runs']} runs settle; worst leakage ever {row['leakage']:.9f}")


def warm_starts(db: str) -> None:
    print("Series of 40 TTIs on 20 drops: share within tolerance, share of the optimum's rate, settling")
    vary = {
        "mobility.speed": "3km/h,30km/h",
        "algorithm.name": "dual,columns",
        "mobility.warm_start": "false,true",
    }
    emu.sweep(emu.load_scenario("paper", {"mobility.ttis": 40} | COUNTED), vary, seeds=20, db=db)
    later = "FROM ttis t JOIN sweep_runs r ON r.id = t.run_id WHERE t.solved_in > 0"
    for row in emu.query(
        "SELECT point, avg(t.verdict = 'fits') AS fit, "
        "sum(t.sum_rate_bps_hz) / sum(reference_rate_bps_hz) AS rate, "
        f"avg(t.rounds) AS rounds {later} GROUP BY point_id",
        db=db,
    ):
        solves = emu.query(
            f"SELECT t.* {later} AND point = ? AND t.rounds IS NOT NULL", [row["point"]], db=db
        )
        median = np.median([solve["settled_ns"] or np.inf for solve in solves]) / 1e3
        leakage = np.median([solve["worst_leakage_ratio"] for solve in solves])
        print(
            f"  {row['point']}: {row['fit']:.1%}, {row['rate']:.1%}, {median:.0f} us, "
            f"{row['rounds']:.2f} rounds, median leakage after one TTI {leakage:.2f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        print("realtime, by TTI")
        study(f"{folder}/a.db", {}, {"deadline.tti": "1ms,0.5ms,0.25ms"}, 200)
        print("Master")
        study(
            f"{folder}/a.db",
            {},
            {"x2.topology": "full,ring", "algorithm.master": "everywhere,coordinator"},
            100,
        )
        print("Master, 19 and 37 TPs on 3nn")
        study(
            f"{folder}/a.db",
            {"x2.topology": "3nn"},
            {"network.tps": "19,37", "algorithm.master": "everywhere,coordinator"},
            10,
        )
        print("Fronthaul capacity 2, default tolerance")
        limited = {"problem.fronthaul_capacity": 2, "deadline.gap": 0.05, "deadline.leakage_excess": "1dB"}
        study(f"{folder}/a.db", limited, {"algorithm.schedule": "sync,async"}, 50)
        safety(f"{folder}/b.db")
        warm_starts(f"{folder}/c.db")
