import networkx as nx
import numpy as np
import pytest
from helpers import case_of
from scipy.spatial.distance import pdist

import emu
from emu.channels.layout import distances, hexagonal_sites
from emu.network.topology import build_graph


@pytest.mark.parametrize(("tps", "touching"), [(2, 1), (7, 12), (19, 42), (37, 90)])
def test_sites_tile_the_plane_with_hexagons(tps, touching):
    apart = pdist(hexagonal_sites(tps, 10)) / (10 * np.sqrt(3))
    assert apart.min() == pytest.approx(1)
    assert np.isclose(apart, 1).sum() == touching


def test_ues_stand_at_the_edge_of_their_sector():
    case = case_of({"network.ues_per_tp": 50})
    apart = np.linalg.norm(case.deployment.source.ues - np.repeat(case.deployment.sites, 50, axis=0), axis=1)
    assert 8 <= apart.min() < 8.1
    assert 9.9 < apart.max() <= 10


def test_channel_follows_the_path_loss_law_with_shadowing_for_each_antenna():
    case = case_of({"network.ues_per_tp": 20, "network.rx_antennas": 200})
    gain_db = 10 * np.log10(np.mean(np.abs(case.state.channel[:, 0]) ** 2, axis=2))
    shadowing = (
        gain_db
        - (-50 - 37.6 * np.log10(distances(case.deployment.sites, case.deployment.source.ues) / 10))[
            ..., None
        ]
    )
    assert shadowing.mean() == pytest.approx(0, abs=0.5)
    assert shadowing.std(axis=2, ddof=1).mean() == pytest.approx(9.21, abs=0.4)  # 10 dB times c4(4)


def test_only_the_seed_changes_the_drop():
    others = {"x2.loss": 0.3, "x2.jitter": "5us", "x2.topology": "ring", "algorithm.schedule": "async"}
    assert np.array_equal(case_of().state.channel, case_of(others).state.channel)
    assert not np.isclose(case_of().state.channel, case_of({"seed": 2}).state.channel).any()


@pytest.mark.parametrize(
    ("name", "edges"), [("full", 21), ("ring", 7), ("line", 6), ("star", 6), ("3nn", 12), ("9nn", 21)]
)
def test_topologies(name, edges):
    assert build_graph(name, hexagonal_sites(7, 10)).number_of_edges() == edges
    for tps in (1, 2, 3, 20):
        graph = build_graph(name, hexagonal_sites(tps, 10))
        assert (len(graph), nx.is_connected(graph), nx.number_of_selfloops(graph)) == (tps, True, 0)


def test_a_disconnected_graph_is_refused():
    with pytest.raises(emu.InputError, match="cuts off TPs 3, 4"):
        build_graph("1nn", np.array([[0, 0], [1, 0], [2, 0], [50, 0], [51, 0.0]]))
