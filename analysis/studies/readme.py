"""Make every figure of the README again, from counted compute with the built-in profile.

    python -m analysis.studies.readme

It rewrites the README's section "The answer", draws docs/img/compare.png and gain.png, and prints the two
tables of docs/results.md that rest on the same runs. Counted runs repeat, so the machine may be busy.
"""

import re
import tempfile

import emu
from analysis.common import ROOT
from analysis.studies.compare import STUDIES, draw, measure
from emu.scenario.grid import read_declaration
from emu.store.tally import PointResult

COUNTED = {"compute.model": "counted"}
DROPS = 100
METHODS = {"dual (the paper)": "`dual`, the paper's", "proximal": "`proximal`", "columns": "`columns`"}
ANSWER = """## The answer

**On standard channels the paper's algorithm does not fit, but others do.** The table counts the drops,
of 100, that come within 5 % of the optimum in a 1 ms TTI, with 7 TPs and 25 us links.

| Method | TR 38.901 UMi | UMi, with a loaded switch | Latency at which 95 fit on UMi | The paper's channel |
|---|---|---|---|---|
{rows}

**The paper's optimum is not worth having.** On UMi it delivers {signal:.0f} bit/s/Hz.
Cells that do not coordinate deliver {alone:.0f}, and distributed WMMSE {joint:.0f}.
Or WMMSE raises the UEs' geometric mean by {fair:.0f} %.
That gain is gone by an X2 latency of {slow} if UEs move at 3 km/h, and by {fast} at 30 km/h.

"""


def point_of(source: str, changes: dict[str, object], db: str) -> PointResult:
    return emu.sweep(emu.load_scenario(source, COUNTED | changes), {}, seeds=DROPS, db=db).points[0]


def gain_ends(db: str) -> list[str]:
    """Return for each speed the first latency at which the geometric mean gains nothing."""
    declared = read_declaration("tracking")
    sweep = emu.sweep(emu.load_scenario("tracking", COUNTED), declared.vary, seeds=declared.seeds, db=db)
    emu.write_report(sweep=sweep.sweep_id, db=db, out=ROOT / "docs/img/gain.png")
    ends = []
    for speed in declared.vary["mobility.speed"]:
        points = [point for point in sweep.points if point.settings[1].text == speed]
        for name in ("geomean", "throughput"):
            print(f"| {name}, {speed} |", *(f"{100 * getattr(point, name).gain:.0f} % |" for point in points))
        lost = (
            point.settings[0].text for point in points if point.geomean and (point.geomean.gain or 0) <= 0
        )
        ends.append(re.sub("(?<=[0-9])(?=[a-z])", " ", next(lost, "over 50ms")))
    return ends


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        db, rows = f"{folder}/runs.db", []
        studies = {
            source: {name: measure(source, name, DROPS, f"{folder}/{source}.db") for name in names}
            for source, names in STUDIES.items()
        }
        draw(studies, ROOT / "docs/img/compare.png")
        for name, label in METHODS.items():
            umi, paper = studies["umi"][name], studies["paper"][name]
            switched = point_of("switched", {"algorithm.name": name.split()[0]}, db).fits
            rows.append(f"| {label} | {umi.fits} | {switched} | {umi.budget.capitalize()} | {paper.fits} |")
        signal = point_of("umi", {"algorithm.name": "columns", "deadline.gap": 0.01}, db).throughput
        joint = point_of("throughput", {"problem.objective": "sum-rate"}, db).throughput
        fair = point_of("throughput", {}, db).geomean
        slow, fast = gain_ends(db)
    assert signal and joint and fair and fair.gain
    answer = ANSWER.format(
        rows="\n".join(rows),
        signal=signal.bps_hz,
        alone=joint.baseline_bps_hz,
        joint=joint.bps_hz,
        fair=100 * fair.gain,
        slow=slow,
        fast=fast,
    )
    readme = ROOT / "README.md"
    readme.write_text(
        re.sub(
            r"(?s)## The answer\n.*?(?=^## )", answer, readme.read_text(encoding="utf-8"), flags=re.MULTILINE
        ),
        encoding="utf-8",
    )
