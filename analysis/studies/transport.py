"""What a real transport does to each method, and how soon each recovers from a failure.

    python -m analysis.studies.transport [METHOD ...]

Prints Markdown rows. Compute is counted, so the machine may be busy.
"""

import tempfile

import emu
from analysis.common import counted_sweep, is_chosen
from emu.report.wording import duration

Changes = dict[str, object]
METHODS: dict[str, tuple[str, Changes]] = {
    "columns": ("umi", {"algorithm.name": "columns", "algorithm.float_bits": 32}),
    "proximal": ("umi", {}),
    "wmmse": ("throughput", {}),
    "central": ("umi", {"algorithm.name": "central", "algorithm.stop_gap": 0.05}),
    "dual": ("paper", {}),
}
CHOSEN = {name: method for name, method in METHODS.items() if is_chosen(name)}
SWITCH: Changes = {"transport.topology": "switch", "x2.latency": "12.5us", "transport.switch_delay": "0.6us"}
KERNEL = SWITCH | {"transport.host_delay": "kernel"}
LOADED = KERNEL | {"transport.load": 0.5}
TRANSPORTS: dict[str, Changes] = {
    "Dedicated links": {},
    "One switch": SWITCH,
    "And kernel stacks": KERNEL,
    "And a load of 0.5": LOADED,
    "And priority": LOADED | {"transport.priority": True},
    "And multicast": LOADED | {"transport.priority": True, "transport.multicast": True},
}
COMMON: Changes = {"compute.model": "counted", "algorithm.max_rounds": 100}
DROPS, SHARE = 50, 0.9

FAULT_MS, DETECTION_MS, GRACE = 1.5, 10, 5
FAILURES: dict[str, tuple[Changes, Changes]] = {
    "TP 0 crashes, one switch": (SWITCH, {"kind": "crash", "tp": 0}),
    "A ring of 5 us links is cut": (
        {"transport.topology": "ring", "x2.latency": "5us"},
        {"kind": "link-down", "link": [0, 1]},
    ),
    "A ring of 25 us links is cut": ({"transport.topology": "ring"}, {"kind": "link-down", "link": [0, 1]}),
}


def shares() -> None:
    print(f"| Transport | {' | '.join(CHOSEN)} |")
    for label, transport in TRANSPORTS.items():
        cells = []
        for source, changes in CHOSEN.values():
            scenario = emu.load_scenario(source, changes | transport | COMMON)
            ((point, _),) = counted_sweep(source, changes | transport | COMMON, DROPS)
            latency = emu.budget(scenario, seeds=DROPS, share=SHARE).latency_budget_ns
            budget = (
                "none" if latency is None else duration(float(f"{latency * (2 if transport else 1):.2g}"))
            )
            cells.append(f"{100 * point.fits / point.drops:.0f} %, {budget}")
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


def recovery() -> None:
    """A drop counts if the judged TTI fits without the fault, and is back if one does by then with it."""
    noticed = int(FAULT_MS + DETECTION_MS)
    series: Changes = {"mobility.ttis": noticed + GRACE, "mobility.max_span": 1} | COMMON
    series |= {"transport.detection": f"{DETECTION_MS}ms", "transport.multicast": True}
    query = """SELECT seed, faults, max(t.verdict = 'fits') AS any, min(t.verdict = 'fits') AS every
        FROM runs r JOIN ttis t ON t.run_id = r.id WHERE tti > ? GROUP BY r.id"""
    for label, (transport, fault) in FAILURES.items():
        cells = []
        for source, changes in (CHOSEN[name] for name in ("columns", "proximal", "wmmse") if name in CHOSEN):
            with tempfile.TemporaryDirectory() as folder:
                vary = {"faults": [[], [fault | {"at": f"{FAULT_MS}ms"}]]}
                emu.sweep(
                    emu.load_scenario(source, changes | transport | series),
                    vary,
                    seeds=30,
                    db=f"{folder}/runs.db",
                )
                rows = emu.query(query, [noticed], db=f"{folder}/runs.db")
            fit = {row["seed"] for row in rows if not row["faults"] and row["every"]}
            cells.append(
                f"{sum(row['any'] for row in rows if row['faults'] and row['seed'] in fit)} of {len(fit)}"
            )
        print(f"| {label} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    shares()
    recovery()
