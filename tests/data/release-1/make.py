"""How runs.sqlite was made. Run it in an empty folder, with the emu of commit 6056aed."""

from pathlib import Path

import numpy as np

import emu

DB = "runs.sqlite"
SMALL = {"network.tps": 4, "network.ues_per_tp": 2, "algorithm.max_rounds": 40, "compute.model": "fixed"}
FAULTS = [
    {"kind": "link-down", "link": [0, 1], "at": "0us", "until": "300us"},
    {"kind": "slowdown", "tp": 3, "factor": 4, "at": "0us", "until": "200us"},
]
RUNS = [
    {},
    {"algorithm.schedule": "async", "x2.loss": 0.02, "x2.jitter": "5us"},
    {"algorithm.budgets": "equal", "algorithm.consensus_steps": 2, "x2.topology": "ring"},
    {"faults": FAULTS},
    {"mobility.ttis": 3, "mobility.carrier": "3.5GHz", "mobility.speed": "30km/h"},
    {"compute.model": "measured"},
    {"problem.alpha": 1},
    {"problem.fronthaul_capacity": 2},
    {"algorithm.name": "columns", "faults": FAULTS},
    {"algorithm.name": "columns", "algorithm.master": "coordinator"},
    *({"algorithm.name": name} for name in ("tracking-admm", "local", "central", "max-min")),
]


def with_files() -> emu.Scenario:
    """Built without `load_scenario`, so that the file names stay relative."""
    rng = np.random.default_rng(0)
    np.save("h.npy", 0.01 * rng.standard_normal((3, 4, 2, 2, 2)).view(complex)[..., 0])
    Path("sites.csv").write_text("name,x,y\nRoof,0,0\nMast,18,0\nHall,9,15\n")
    Path("ues.csv").write_text("x,y\n3,4\n15,5\n9,8\n1,-6\n")
    Path("links.csv").write_text("source,target,latency_us\nRoof,Mast,12\nMast,Hall,40\n")
    return emu.Scenario.model_validate(
        {
            "channel": {"file": "h.npy"},
            "network": {"sites": "sites.csv", "ues": "ues.csv"},
            "x2": {"topology": "links.csv"},
            "algorithm": {"max_rounds": 40},
            "compute": {"model": "fixed"},
        }
    )


if __name__ == "__main__":
    for changes in RUNS:
        emu.run(emu.load_scenario("paper", SMALL | changes), db=DB)
    emu.run(with_files(), db=DB)
    small = emu.load_scenario("paper", SMALL)
    emu.sweep(small, {"x2.latency": "0us,100us"}, seeds=2, db=DB, name="latency", jobs=1)
    emu.sweep(small, {"algorithm.name": "dual,columns", "mobility.carrier": "2GHz"}, seeds=1, db=DB, jobs=1)
    emu.sweep(emu.load_scenario("paper", {"compute.model": "fixed"}), {}, seeds=5, db=DB, trace="minimal")
