from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import DATA, FIXED, case_of, outcome_of, rounds, sets

import emu

EDGES = "source,target,latency_us,bandwidth_mbps\n0,1,10,100\n1,2,300,1000\n"
# A degree of latitude is 111.195 km. Two nodes share a label and a position, and x is only for drawing.
GML = """graph [
  node [ id 0 label "North" Latitude 53.0 Longitude -6.0 x "7" y "8" ]
  node [ id 1 label "South" Latitude 52.0 Longitude -6.0 x "7" y "9" ]
  node [ id 2 label "South" Latitude 52.0 Longitude -6.0 x "8" y "9" ]
  edge [ source 0 target 1 LinkSpeedRaw 34e6 LinkSpeed "34" ]
  edge [ source 1 target 0 LinkSpeedRaw 155000000.0 LinkSpeed "155" ]
  edge [ source 1 target 2 ]
  edge [ source 2 target 2 ]
]"""
KEYS = {"sites": "network.sites", "ues": "network.ues", "edges": "x2.topology", "gml": "x2.topology"}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def files(**texts):
    """Write files, and return the settings that name them."""
    names = {kind: "net.gml" if kind == "gml" else f"{kind}.csv" for kind in texts}
    for kind, text in texts.items():
        Path(names[kind]).write_text(text, encoding="utf-8")
    return {KEYS[kind]: name for kind, name in names.items()}


def links(changes):
    case = case_of(changes)
    made = {
        (a, b): case.backhaul.wiring.settings(case.scenario.x2, a, b)
        for a in case.backhaul.graph
        for b in case.backhaul.graph[a]
    }
    assert all(made[a, b] == made[b, a] for a, b in made)
    return {(a, b): (link.latency, link.bandwidth) for (a, b), link in made.items() if a < b}


def test_a_graph_alone_sets_the_tps_their_places_and_their_links():
    case = case_of(changes := files(gml=GML))
    assert (case.scenario.network.tps, case.deployment.ue_count) == (3, 9)
    assert case.deployment.sites[0] - case.deployment.sites[1] == pytest.approx([0, 111_195], abs=1)
    assert links(changes) == {(0, 1): (25_000 + 555_975, 155 * 10**6), (1, 2): (25_000, 10**10)}
    assert links(changes | {"x2.latency_per_km": "0us"})[0, 1] == (25_000, 155 * 10**6)
    assert links(changes | {"x2.override": "both"})[0, 1] == (25_000, 10**10)


def test_graphml_numbers_its_nodes_by_id():
    graph = nx.Graph([(10, 2, {"latency": "1ms"}), (2, 1, {"length_km": 3.0})])
    nx.write_graphml(graph, "net.graphml")
    assert links({"x2.topology": "net.graphml"}) == {(0, 1): (40_000, 10**10), (1, 2): (10**6, 10**10)}


def test_missing_coordinates_are_named(caplog):
    changes = files(gml=GML.replace("Latitude 53.0", ""))
    assert links(changes)[0, 1][0] == 25_000
    assert "no position for North" in caplog.text
    with pytest.raises(emu.InputError, match="no position for North"):
        case_of(changes | {"x2.latency_per_km": "5us"})


def test_nodes_find_their_sites_by_name_or_by_number():
    sites = "Name,X,Y\nC,0,0\nA,1000,0\nB,1000,2000\n"
    assert links(files(sites=sites, edges="from,to\na,b\na,c\n")) == {
        (0, 1): (30_000, 10**10),
        (1, 2): (35_000, 10**10),
    }
    assert set(links(files(sites=sites, edges="1 3\n3 2\n"))) == {(0, 2), (1, 2)}
    assert links(files(sites=sites) | {"x2.latency_per_km": "5us"})[0, 1][0] == 30_000
    assert links(files(sites=sites))[0, 1][0] == 25_000


@pytest.mark.parametrize(
    ("texts", "more", "words"),
    [
        ({"edges": "from,to\nA,B\nB,C\nD,E\n"}, {}, "cuts off D, E"),
        ({"gml": GML.replace("source 1 target 2", "source 1 target 1")}, {}, r"cuts off South \(id 2\)"),
        ({"edges": "from,to,latency\nA,B,5\n"}, {}, "line 2: latency = '5' has no unit"),
        ({"edges": "from,to,latency_us\nA,B,-5\n"}, {}, "from 0s"),
        ({"edges": "from,to,rate (MB/s)\nA,B,5\n"}, {}, "is in bytes"),
        ({"edges": "".join(f"0,{n}\n" for n in range(501))}, {}, "501 TPs"),
        ({"edges": EDGES, "sites": "x,y\n0,0\n9,9\n"}, {}, "3 nodes, but .* 2 sites"),
        ({"edges": EDGES, "sites": "id,x,y\n1,0,0\n2,9,9\n3,5,5\n"}, {}, "no site for the nodes 0"),
        (
            {"edges": "from,to\nA,B\n", "sites": "id,x,y\nA,0,0\nB,9,9\nC,5,5\n"},
            {},
            "no node for the sites C",
        ),
        ({"edges": "from,to\nA,B\n", "sites": "id,x,y\nA,0,0\nB,9,9\nB,5,5\n"}, {}, "several sites named B"),
        ({"edges": "0,1\n"}, {"channel.file": DATA / "small.npy"}, "3 TPs, but .* gives 2"),
        ({"ues": "x,y\n0,0\n"}, {"channel.file": DATA / "small.npy"}, "6 UEs, but .* gives 1"),
        ({"edges": EDGES}, {"compute.scale": [1, 2]}, "for 3 TPs"),
        ({"sites": "x,y\n0,0\n", "ues": "lat,lon\n1,2\n"}, {}, "same coordinates"),
        ({"sites": "x,y\n0,0\n"}, {"network.nearest": 2}, "only 1 sites"),
        ({"ues": "x,y\n" + "0,0\n" * 2001}, {}, "2,001 UEs"),
        ({}, {"network.sites": "absent.csv"}, "cannot read"),
    ],
)
def test_files_that_do_not_fit_are_refused_with_the_cause(texts, more, words):
    with pytest.raises(emu.InputError, match=words):
        case_of(files(**texts) | more)


def test_the_nearest_sites_are_taken_in_the_order_of_the_file(caplog):
    changes = files(sites="x,y\n" + "".join(f"{10 * k},0\n" for k in range(41)))
    assert case_of(changes).deployment.sites[:, 0].tolist() == list(range(170, 231, 10))
    assert "network.nearest" in caplog.text
    chosen = case_of(changes | {"network.nearest": 3, "network.centre": "52, 9"})
    assert chosen.deployment.sites[:, 0].tolist() == [40, 50, 60]
    assert case_of(changes | {"network.nearest": 41}).scenario.network.tps == 41


def test_sites_and_ues_share_one_plane_across_the_date_line():
    case = case_of(files(sites="lat,lon\n60,179.999\n60,-179.999\n", ues="lat,lon\n60.001,180\n"))
    assert case.deployment.sites == pytest.approx(np.array([[-55.6, 0], [55.6, 0]]), abs=0.01)
    assert case.deployment.source.ues == pytest.approx(np.array([[0, 111.2]]), abs=0.01)


def test_a_ue_on_top_of_the_only_tp_is_served_at_full_power():
    outcome = outcome_of(files(sites="x,y\n5,5\n", ues="x,y\n5,5\n") | FIXED | {"problem.alpha": 0})
    assert outcome.summary.verdict == "fits"
    assert outcome.summary.objective == pytest.approx(
        np.linalg.norm(outcome.case.state.channel[0, 0, 0], 2) ** 2, rel=1e-4
    )


def test_messages_take_their_own_links_time(cli):
    cli("run", *sets(files(edges=EDGES) | FIXED | rounds(2)))
    rows = emu.query("SELECT src + dst AS link, payload_bytes, delivered_ns - sent_ns AS ns FROM messages")
    for link, latency, ns_per_byte in ((1, 10_000, 80), (3, 300_000, 8)):
        first = next(row for row in rows if row["link"] == link)
        assert first["ns"] == latency + ns_per_byte * (first["payload_bytes"] + 86)


def test_paths_follow_the_scenario_and_replay_needs_no_file(cli, tmp_path, monkeypatch):
    changes = files(edges=EDGES, sites="x,y\n0,0\n17,0\n34,0\n", ues="x,y\n5,8\n20,9\n30,-7\n40,2\n")
    Path("s.toml").write_text("".join(f'{key} = "{name}"\n' for key, name in changes.items()))
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    original = cli("run", "../s.toml", "--json", "--set=mobility.ttis=2").json
    for name in changes.values():
        (tmp_path / name).unlink()
    assert (original["tps"], original["ues"]) == (3, 4)
    assert cli("replay", 1, "--json").json == original
    assert cli("report").status == 0


def test_varying_what_the_file_fixes_is_refused(cli):
    given = sets(files(edges=EDGES) | FIXED)
    assert "x2.override" in cli("budget", *given).refusal
    for vary in ("x2.latency=0us,9us", "x2.bandwidth=1Gbps,2Gbps", "x2.preset=dsl,ideal"):
        assert "x2.override" in cli("sweep", *given, "--vary", vary).refusal
    assert cli("budget", *given, "--set=x2.override=latency", "--seeds=1", "--jobs=1").status == 0


def test_a_sweep_gives_what_single_runs_give_and_notices_a_changed_file(cli):
    changes = files(edges="source,target,latency,length\n0,1,10us,\n1,2,,4km\n") | FIXED
    grid = ("--vary=x2.latency=0us,90us", "--vary=x2.latency_per_km=0us,5us")
    command = ("sweep", *sets(changes), *grid, "--name=mine", "--seeds=1", "--jobs=1")
    cli(*command)
    alone = {
        emu.run(
            emu.load_scenario("paper", changes | {"x2.latency": time, "x2.latency_per_km": more})
        ).fingerprint
        for time in ("0us", "90us")
        for more in ("0us", "5us")
    }
    assert len(alone) == 4
    assert {row["fingerprint"] for row in emu.query("SELECT fingerprint FROM runs")} == alone
    files(edges="source,target,latency,length\n0,1,11us,\n1,2,,4km\n")
    assert "a new one" in cli(*command).err
