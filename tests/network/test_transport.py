"""Whole runs on a physical network: its files, its figures, and bad input."""

import re
from pathlib import Path

import pytest
from helpers import FIXED, case_of, outcome_of, rounds, sets

import emu
from emu.algorithms.dual import Dual

DIAMOND = "source,target,latency_us\nA,north,10\nnorth,B,10\nA,south,3\nsouth,B,4\nB,C,1\nX,Y,1\n"


@pytest.fixture
def diamond(cli):
    Path("net.csv").write_text(DIAMOND)
    return FIXED | {"transport.topology": "net.csv", "transport.tp_nodes": "A,B,C"}


def test_the_critical_path_tells_hosts_switches_and_queues_apart():
    changes = {
        "transport.topology": "switch",
        "transport.switch_delay": "2us",
        "transport.host_delay": "kernel",
    }
    run = outcome_of(FIXED | rounds(4) | changes | {"network.tps": 2, "deadline.gap": 0}).summary
    assert (run.compute_ns, run.propagation_ns, run.host_ns, run.switch_ns) == (
        200_000,
        150_000,
        45_000,
        6000,
    )
    assert (run.queueing_ns, run.retransmission_ns) == (3 * 2 * 453, 0)  # 480 + 86 bytes, stored once.


def test_a_host_delay_adds_to_a_dedicated_link():
    slow, late = (
        outcome_of(FIXED | changes, "tiny").summary
        for changes in ({"transport.host_delay": "bypass"}, {"x2.latency": "26.2us"})
    )
    assert (slow.fingerprint, slow.host_ns + slow.propagation_ns) == (late.fingerprint, late.propagation_ns)


def test_routes_take_the_least_delay_and_a_run_keeps_its_file(cli, diamond):
    run = cli("run", "tiny", *sets(diamond), "--json").json
    used = emu.query("SELECT name, peer_name FROM ports WHERE packets AND name = 'A'")
    assert {row["peer_name"] for row in used} == {"TP 0", "south"}
    assert {row["name"] for row in emu.query("SELECT name FROM ports")} == {
        "TP 0",
        "TP 1",
        "TP 2",
        "A",
        "B",
        "north",
        "south",
    }
    Path("net.csv").unlink()
    assert cli("replay", 1, "--json").json == run


def test_ties_go_the_same_way_whatever_the_order_of_the_file(cli, diamond):
    edges, found = ["0,4", "4,1", "0,3", "3,1", "1,2"], set()
    for order in (edges, edges[::-1]):
        Path("net.csv").write_text("\n".join(["source,target", *order]))
        found.add(tuple(outcome_of(FIXED | {"transport.topology": "net.csv"}, "tiny").history.ports))
    assert len(found) == 1


def test_positions_in_a_graph_file_give_the_lengths(cli):
    nodes = "".join(f'node [ id {k} label "n{k}" Latitude {k} Longitude 0 ]' for k in range(3))
    Path("net.gml").write_text(f"graph [ {nodes} edge [ source 0 target 1 ] edge [ source 1 target 2 ] ]")
    case = case_of({"transport.topology": "net.gml", "network.tps": 2, "transport.tp_nodes": ["n0", "N2"]})
    assert case.backhaul.wiring.settings(case.scenario.x2, 0, 2).latency == pytest.approx(
        25_000 + 5000 * 111.195, abs=2
    )


@pytest.mark.parametrize(
    ("source", "changes"), [("realtime", {}), ("throughput", {}), ("umi", {"carrier.subbands": 2})]
)
def test_multicast_spares_the_tps_port_five_of_six_copies(source, changes):
    changes = FIXED | rounds(2) | changes | {"transport.topology": "switch"}
    one, each = (
        outcome_of(changes | {"transport.multicast": on}, source).history.ports[0] for on in (True, False)
    )
    assert (one.node, 6 * one.x2_bytes) == (0, each.x2_bytes)


def test_a_sweep_over_transports_solves_once(cli, diamond, monkeypatch):
    made, construct = [], Dual.__init__
    monkeypatch.setattr(
        Dual, "__init__", lambda self, tp: made.append(tp.settings.max_rounds) or construct(self, tp)
    )
    vary = {
        "transport.topology": ["dedicated", "switch", "ring", "tree", "net.csv"],
        "transport.load": [0, 0.5],
    }
    emu.sweep(scenario := emu.load_scenario("tiny", diamond), vary, seeds=1, jobs=1)
    assert made.count(scenario.algorithm.max_rounds) == 3
    for row in emu.query("SELECT id, fingerprint FROM runs"):
        assert emu.replay(row["id"]).fingerprint == row["fingerprint"]


def test_the_budget_is_that_of_each_physical_link():
    scenario = emu.load_scenario("switched", FIXED | {"compute.time": "20us"})
    latency = emu.budget(scenario, seeds=1, jobs=1).latency_budget_ns
    runs = [
        emu.run(emu.load_scenario(scenario, {"x2.latency": f"{ns}ns"})) for ns in (latency, latency + 8000)
    ]
    assert [run.verdict for run in runs] == ["fits", "misses"]


def test_the_summary_and_the_report_name_the_bottleneck(cli, diamond):
    Path("net.csv").write_text("source,target,bandwidth_mbps\nA,<b>,1e4\nB,<b>,1e4\nC,<b>,10\n")
    out = cli("run", "tiny", *sets(diamond | {"transport.buffer": 0})).out
    assert re.search(r"bottleneck is the port from <b> to TP 2.* Full buffers dropped", out)
    cli("report", "--figures=figures", "--format=svg")
    assert "from &lt;b&gt; to TP 2" in Path("report.html").read_text(encoding="utf-8")
    assert "Dropped X2 packets" in Path("figures/run-1-transport.svg").read_text()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("transport.tp_nodes=A,B,nort", "TP 2 is at no node.*did you mean 'north'"),
        ("transport.tp_nodes=none", "TP 0 is at no node.*transport.tp_nodes"),
        ("transport.tp_nodes=A,B", "2 nodes for 3 TPs"),
        ("transport.tp_nodes=A,B,X", r"no route from TP 0 \(at A\) to TP 2 \(at X\)"),
        ("transport.load=1", "from 0 to 0.999"),
        ("transport.topology=star", "dedicated, switch, ring, tree"),
        ("transport.host_delay=dpdk", "kernel, bypass"),
        ('faults=[{kind="link-down", link=["A", "B"], at="0us"}]', "transport.topology lacks.*A - north"),
        ('faults=[{kind="switch-down", switch="C", at="0us"}]', "does not exist; the switches are A, north"),
        ('faults=[{kind="switch-down", at="0us"}]', "lacks switch"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(cli, diamond, change, words):
    assert re.search(words, cli("run", "tiny", *sets(diamond), f"--set={change}").refusal)
    assert not Path("runs.db").exists()
