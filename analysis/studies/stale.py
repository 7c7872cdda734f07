"""Set tracking `wmmse` beside `local`, from no X2 latency to 50 ms.

    python -m analysis.studies.stale [--drops N] [--latencies A,B,...] [--serving A,B,...] [KEY=VALUE ...]

Prints Markdown rows: how far the delivered objective lies above that of `local`, as means over the drops.
Compute is counted, so the machine may be busy.
"""

import argparse
import tempfile

import emu

BANDS = {
    "100 MHz": {},
    "360 kHz": {"carrier.bandwidth": "360kHz", "problem.noise": "-85dBm"},
}
"""Each has one sample. Only on the narrow one does a TP know the channel that its precoders meet."""
LATENCIES = "0ms,10ms,50ms"
SPEEDS = ("3km/h", "30km/h")
GAINS = """
    SELECT avg(own.bps_hz) / avg(local.bps_hz) - 1 AS gain
    FROM runs
    JOIN delivered own ON own.run_id = runs.id AND own.design = 'run' AND own.figure = ?
    JOIN delivered local ON local.run_id = runs.id AND local.design = 'local' AND local.figure = ?
    GROUP BY point_id ORDER BY point_id
"""


def gains(changes: dict[str, object], latencies: str, drops: int, jobs: int | None) -> list[float]:
    scenario = emu.load_scenario(
        "tracking", {"compute.model": "counted", "mobility.reference_period": 0} | changes
    )
    figure = "sum" if scenario.problem.objective == "sum-rate" else "geomean"
    with tempfile.TemporaryDirectory() as folder:
        db = f"{folder}/runs.db"
        emu.sweep(scenario, {"x2.latency": latencies}, seeds=drops, db=db, jobs=jobs, trace="minimal")
        return [row["gain"] for row in emu.query(GAINS, [figure, figure], db=db)]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--drops", type=int, default=20)
    parser.add_argument("--latencies", default=LATENCIES)
    parser.add_argument("--serving", default="1,7")
    parser.add_argument("--band", choices=BANDS)
    parser.add_argument("--jobs", type=int)
    parser.add_argument("changes", nargs="*", metavar="KEY=VALUE")
    given = parser.parse_args()
    print("| Band | Speed | Serving TPs |", given.latencies.replace(",", " | "), "|")
    for band in [given.band] if given.band else BANDS:
        for speed in SPEEDS:
            for serving in given.serving.split(","):
                changes = {**BANDS[band], "mobility.speed": speed, "problem.serving_tps": serving}
                changes |= dict(change.split("=", 1) for change in given.changes)
                row = " | ".join(
                    f"{gain:+.1%}" for gain in gains(changes, given.latencies, given.drops, given.jobs)
                )
                print(f"| {band} | {speed} | {serving} | {row} |", flush=True)
