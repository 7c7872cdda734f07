"""Time the emulation of five-packet messages through switches, against ns-3 and at ten times the size.

    python -m analysis.benchmarks.transport

The comparison with ns-3 needs g++ and Debian's libns3-dev, and is left out without them. Run it on an idle
machine.
"""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np

import emu
from emu.preflight.case import Case
from emu.runs.benchmark_designs import Benchmarks
from emu.runs.run import emulate_case


class Chatter(emu.Agent):
    """Sends five packets to every neighbour in each round, and computes nothing."""

    round, payload = 0, np.zeros(6720, np.uint8)

    def __init__(self, tp: emu.Tp) -> None:
        super().__init__(tp)
        self.neighbours = tp.neighbours

    def step(self, inbox: object) -> emu.Step:
        self.round += 1
        return emu.Step(
            self.round, send=[(other, self.payload) for other in self.neighbours], wait=self.neighbours
        )


def rates(changes: dict[str, object]) -> tuple[float, float]:
    """Return the messages and the packet hops emulated in a second."""
    base = {"algorithm.name": "chatter", "algorithm.max_rounds": 300, "compute.model": "fixed"}
    case = Case.read(emu.load_scenario("paper", base | {"network.ues_per_tp": 1} | changes))
    benchmarks, start = Benchmarks.of(case.state), time.perf_counter()
    history = emulate_case(case, benchmarks).history
    seconds = time.perf_counter() - start
    assert history
    return len(history.messages) / seconds, sum(port.packets for port in history.ports) / seconds


def build_ns3(folder: str) -> str | None:
    source, program = Path(__file__).with_name("ns3_switch.cc"), f"{folder}/switch"
    libraries = [
        f"-lns3-{name}" for name in ("core", "network", "internet", "point-to-point", "traffic-control")
    ]
    try:
        subprocess.run(["g++", "-O2", "-std=c++17", source, "-o", program, *libraries], check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return program


if __name__ == "__main__":
    emu.register_algorithm("chatter", Chatter)
    switch: dict[str, object] = {"transport.topology": "switch"}
    cases: dict[str, dict[str, object]] = {
        "Dedicated links": {},
        "One switch": switch,
        "Ten times the rounds": switch | {"algorithm.max_rounds": 3000},
        "Eleven times the flows (22 TPs)": switch | {"network.tps": 22},
        "Ten times the TPs, in a ring on 3nn": {
            "transport.topology": "ring",
            "network.tps": 70,
            "x2.topology": "3nn",
            "algorithm.max_rounds": 30,
        },
        "One switch at a load of 0.5": switch | {"transport.load": 0.5},
        "One switch with acknowledgements": switch | {"transport.buffer": 1000},
    }
    rates(switch)
    with tempfile.TemporaryDirectory() as folder:
        ns3, theirs, ours = build_ns3(folder), [], []
        for _ in range(5):
            theirs.append(float(subprocess.check_output([ns3])) if ns3 else np.nan)
            ours.append([rates(changes) for changes in cases.values()])
    print(f"ns-3, one switch: {np.median(theirs):,.0f} messages a second")
    for name, (messages, hops) in zip(cases, np.median(ours, axis=0), strict=True):
        print(f"{name}: {messages:,.0f} messages and {hops:,.0f} packet hops a second")
    print(f"One switch against ns-3: {np.median(np.array(ours)[:, 1, 0] / theirs):.1f} times")
