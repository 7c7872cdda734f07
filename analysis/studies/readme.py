"""Draw the README's two figures again, and print the tables that rest on the same runs.

    python -m analysis.studies.readme [gain | methods]

Compute is counted with the built-in profile, so the runs repeat and the machine may be busy. The runs of
`gain` are kept in out/, so that it can be resumed.
"""

import tempfile

import emu
from analysis.common import ROOT, delivered_of, is_chosen, print_row, x2_gain_of
from analysis.studies.compare import STUDIES, draw, measure
from emu.scenario.grid import read_declaration

DROPS = 100


def gain() -> None:
    (ROOT / "out").mkdir(exist_ok=True)
    declared, db = read_declaration("carrier-latency"), ROOT / "out/carrier-latency.db"
    sweep = emu.sweep("carrier-latency", declared.vary, seeds=declared.seeds, db=db, name=declared.name)
    emu.write_report(sweep=sweep.sweep_id, db=db, out=ROOT / "docs/img/gain.png")
    print("| Point | Figure | Mb/s | local | Uncoordinated | Gain without X2 | Gain from X2 |")
    for point in sweep.points:
        for figure in ("geomean", "sum", "p5"):
            found = delivered_of(point, figure)
            print_row(
                " ".join(setting.text for setting in point.settings),
                figure,
                *(f"{rate:.1f}" for rate in (found.mbps, found.local_mbps, found.uncoordinated_mbps)),
                f"{found.gain_without_x2:+.1%}",
                x2_gain_of(found),
            )


def methods() -> None:
    with tempfile.TemporaryDirectory() as folder:
        studies = {
            source: {name: measure(source, name, DROPS, f"{folder}/{source}.db") for name in names}
            for source, names in STUDIES.items()
        }
    draw(studies, ROOT / "docs/img/compare.png")


if __name__ == "__main__":
    for study in (gain, methods):
        if is_chosen(study.__name__):
            study()
