"""The delivered figures of a sweep's points, against the rows of its runs."""

import runpy
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import DATA, FIXED
from scipy import stats

import emu
from emu.store.gains import Delivered
from emu.store.summary import DESIGNS, FIGURES

SMALL = FIXED | {"network.tps": 3, "network.ues_per_tp": 2, "algorithm.max_rounds": 8}


def stored(point_id, figure, unit):
    query = f"SELECT {unit} AS x FROM delivered JOIN runs ON id = run_id WHERE point_id = ? AND figure = ?"
    return [
        np.array(
            [row["x"] for row in emu.query(f"{query} AND design = ? ORDER BY id", [point_id, figure, name])]
        )
        for name in DESIGNS
    ]


def test_the_better_baseline_is_chosen_on_the_mean():
    found = Delivered.of([(12, 10, 2), (12, 8, 13)], 100)
    assert (found.better, found.x2_gain, found.gain_without_x2) == pytest.approx(("local", 1 / 3, 0.2))
    assert (found.mbps, found.local_mbps, found.uncoordinated_mbps) == (1200, 900, 750)
    found = Delivered.of([(9, 11, 10), (9, 1, 10)], None)
    assert (found.better, found.x2_gain, found.gain_without_x2) == pytest.approx(("uncoordinated", -0.1, 0))
    assert (found.mbps, found.mbps_interval) == (None, None)
    assert Delivered.of([(1, 0, 0)], None).x2_gain is None


@pytest.mark.parametrize("ttis", [1, 3])
def test_json_and_views_have_the_means_of_the_runs(cli, ttis):
    scenario = emu.load_scenario("throughput", SMALL | {"mobility.ttis": ttis})
    sweep = emu.sweep(scenario, {"x2.latency": "0us,400us"}, seeds=3, jobs=1)
    points, views = (
        cli("sweeps", sweep.name, "--json").json["points"],
        emu.query("SELECT * FROM point_summary"),
    )
    for point, view in zip(points, views, strict=True):
        assert (view["p5_bps_hz"] is None, view["delivered_drops"]) == (ttis > 1, 3)
        assert (point["conditions"]["ttis"], point["conditions"]["gap"]) == (ttis, 0.05)
        for figure in FIGURES:
            own, local, alone = stored(view["point_id"], figure, "mbps")
            better, found = max(local, alone, key=np.mean), point["delivered"][figure]
            expected = {
                "drops": 3,
                "bps_hz": own.mean() / 100,
                "mbps": own.mean(),
                "local_mbps": local.mean(),
                "uncoordinated_mbps": alone.mean(),
                "better": "local" if better is local else "uncoordinated",
                "x2_gain": own.mean() / better.mean() - 1,
                "gain_without_x2": better.mean() / alone.mean() - 1,
            }
            (narrow,) = emu.query(
                "SELECT * FROM point_delivered WHERE point_id = ? AND figure = ?", [view["point_id"], figure]
            )
            for each in (found, narrow):
                assert {name: each[name] for name in expected} == pytest.approx(expected)
            assert found["mbps_interval"] == pytest.approx(
                stats.t.interval(0.95, 2, own.mean(), stats.sem(own))
            )
            if figure != "median":
                assert (view[f"delivered_{figure}_mbps"], view[f"{figure}_x2_gain"]) == pytest.approx(
                    (own.mean(), expected["x2_gain"])
                )


def test_thinned_references_are_set_beside_their_own_ttis(cli):
    changes = {"mobility.ttis": 6, "mobility.warm_up": 1, "mobility.reference_period": 3}
    scenario = emu.load_scenario("tiny", FIXED | changes | {"mobility.speed": "100km/h"})
    (point,) = emu.sweep(scenario, {}, seeds=1, jobs=1).points
    rows, (view,) = (
        emu.query("SELECT * FROM ttis WHERE tti IN (1, 4)"),
        emu.query("SELECT * FROM point_summary"),
    )

    def share(own, reference):
        return pytest.approx(sum(row[own] for row in rows) / sum(row[reference] for row in rows))

    assert point.rate_share == view["rate_share"] == share("sum_rate_bps_hz", "reference_rate_bps_hz")
    assert (
        point.tti_objective_share == view["tti_objective_share"] == share("objective", "reference_objective")
    )


@pytest.mark.parametrize("period", [0, 1])
def test_a_series_counts_although_its_first_tti_is_idle(cli, period):
    changes = {"mobility.ttis": 3, "mobility.reference_period": period}
    sweep = emu.sweep(emu.load_scenario("tiny", FIXED | changes), {}, seeds=1, jobs=1)
    with closing(sqlite3.connect("runs.db")) as connection, connection:
        connection.execute("UPDATE runs SET verdict = 'idle', settled_ns = NULL")
    (point,) = cli("sweeps", sweep.name, "--json").json["points"]
    assert (point["drops"], point["delivered"]["sum"]["drops"]) == (0, 1)
    assert emu.query("SELECT delivered_drops AS n FROM point_summary") == [{"n": 1}]


def test_a_resumed_sweep_counts_the_drops_that_have_delivered_figures(cli):
    shutil.copyfile(DATA / "release-2" / "runs.sqlite", "runs.db")
    before = cli("sweeps", "latency", "--json").json["points"][0]
    assert (before["delivered"], before["without_delivered"]) == (None, 2)
    assert emu.query("SELECT * FROM point_delivered") == []
    scenario = emu.load_scenario("umi", runpy.run_path(str(DATA / "release-2" / "make.py"))["SMALL"])
    point = emu.sweep(scenario, {"x2.latency": "0us,100us"}, seeds=3, name="latency", jobs=1).points[0]
    assert (point.drops, point.delivered["sum"].drops, point.without_delivered) == (3, 1, 2)
