"""How runs.sqlite was made. Run it in an empty folder, with the emu of commit 6de66f5."""

import sqlite3
from contextlib import closing

import numpy as np

import emu

DB = "runs.sqlite"
SMALL = {"network.tps": 4, "network.ues_per_tp": 2, "algorithm.max_rounds": 30, "compute.model": "counted"}
CRASH = {"faults": [{"kind": "crash", "tp": 2, "at": "1200us"}], "transport.detection": "300us"}
TRACKING = {"mobility.tracking": True, "mobility.ttis": 5, "mobility.warm_up": 1, "mobility.speed": "30km/h"}
RUNS = [
    *(("paper", {"algorithm.name": name}) for name in ("dual", "tracking-admm", "local", "central")),
    ("paper", {"algorithm.name": "max-min", "compute.model": "fixed"}),
    ("paper", {"problem.fronthaul_capacity": 2}),
    ("umi", {}),
    ("umi", {"compute.model": "measured"}),
    ("umi", {"algorithm.name": "columns", "carrier.subbands": 2, "compute.cores": 2}),
    ("umi", {"algorithm.name": "columns", "mobility.ttis": 4, **CRASH}),
    ("switched", {"x2.loss": 0.02}),
    *(("throughput", {"algorithm.name": name}) for name in ("wmmse", "local", "central")),
    ("throughput", {"problem.objective": "sum-rate", "carrier.subbands": 3, "compute.cores": 2}),
    ("throughput", TRACKING),
    ("throughput", TRACKING | {"mobility.csi_delay": "1ms", "mobility.csi_error": "-20dB"}),
    ("throughput", {"mobility.ttis": 3}),
]


def of_drops() -> emu.Scenario:
    """Built without `load_scenario`, so that the file's name stays relative."""
    np.save(
        "drops.npy", 0.01 * np.random.default_rng(0).standard_normal((3, 3, 4, 2, 2, 2)).view(complex)[..., 0]
    )
    return emu.Scenario.model_validate(
        {
            "channel": {"file": "drops.npy", "axes": "drop,tp,ue,rx,tx"},
            "algorithm": {"name": "columns"},
            "compute": {"model": "counted"},
        }
    )


if __name__ == "__main__":
    for source, changes in RUNS:
        emu.run(emu.load_scenario(source, SMALL | changes), db=DB)
    emu.run(of_drops(), db=DB)
    emu.sweep(
        emu.load_scenario("umi", SMALL), {"x2.latency": "0us,100us"}, seeds=2, db=DB, name="latency", jobs=1
    )
    tracking = emu.load_scenario("throughput", SMALL | TRACKING)
    emu.sweep(tracking, {"x2.latency": "0us,2ms"}, seeds=2, db=DB, name="tracking", jobs=1)
    emu.sweep(of_drops(), {"x2.latency": "10us,50us"}, seeds=2, db=DB, name="drops", jobs=1, trace="minimal")
    with closing(sqlite3.connect(DB)) as connection:
        connection.execute("VACUUM")
