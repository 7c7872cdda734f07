"""emu 0.2 could compute a baseline that was NaN, which SQLite stored as NULL."""

import json
import math
import runpy
import shutil
import sqlite3
from contextlib import closing
from statistics import fmean

import pytest
from helpers import DATA

import emu
from emu.cli.options import print_json

RELEASE = DATA / "release-2"


@pytest.fixture(params=["latency", "tracking"])
def spoilt(cli, request):
    """Return a sweep's name, and the run in it that lacks its baseline. A series keeps its first TTI's."""
    shutil.copyfile(RELEASE / "runs.sqlite", "runs.db")
    run = emu.query(f"SELECT min(id) AS id FROM runs WHERE point_id IN ({points_of(request.param)})")[0]["id"]
    with closing(sqlite3.connect("runs.db")) as connection, connection:
        if request.param == "tracking":
            lost = "mean_baseline_throughput_bps_hz = NULL, mean_baseline_geomean_bps_hz = 0"
        else:
            lost = "baseline_throughput_bps_hz = NULL, baseline_p5_bps_hz = NULL, baseline_geomean_bps_hz = 0"
            connection.execute(
                f"UPDATE ue_results SET baseline_throughput_bps_hz = NULL WHERE run_id = {run}"
            )
        connection.execute(f"UPDATE runs SET {lost} WHERE id = {run}")
    return request.param, run


def points_of(name):
    return f"SELECT points.id FROM points JOIN sweeps ON sweeps.id = sweep_id WHERE name = '{name}'"


def test_it_is_shown_and_drawn(cli, spoilt):
    name, run = spoilt
    for command in (("show", run), ("report", run), ("report", name)):
        assert cli(*command).status == 0
    assert "left out of both means (1 here)" in cli("sweeps", name).out


@pytest.mark.parametrize("upgraded", [False, True])
def test_a_mean_and_its_baseline_are_over_the_same_drops(cli, spoilt, upgraded):
    name, run = spoilt
    if upgraded:
        emu.run("tiny", db="runs.db")
    others = emu.query(
        f"SELECT * FROM runs WHERE id != {run} AND point_id = (SELECT min(id) FROM ({points_of(name)}))"
    )
    point = cli("sweeps", name, "--json").json["points"][0]
    view = emu.query(f"SELECT * FROM point_summary WHERE sweep = '{name}' ORDER BY point_id")[0]
    for figure in ("throughput", "geomean"):
        own, base = ("mean", "mean_baseline") if name == "tracking" else ("deadline", "baseline")
        means = pytest.approx(
            [fmean(row[f"{each}_{figure}_bps_hz"] for row in others) for each in (own, base)]
        )
        assert [point[figure]["bps_hz"], point[figure]["baseline_bps_hz"]] == means
        assert [view[f"{figure}_bps_hz"], view[f"baseline_{figure}_bps_hz"]] == means


def test_resuming_makes_the_run_again(spoilt):
    name, run = spoilt
    made = runpy.run_path(str(RELEASE / "make.py"))
    scenario, latencies = {
        "latency": (emu.load_scenario("umi", made["SMALL"]), "0us,100us"),
        "tracking": (emu.load_scenario("throughput", made["SMALL"] | made["TRACKING"]), "0us,2ms"),
    }[name]
    before = {row["id"] for row in emu.query("SELECT id FROM runs")}
    sweep = emu.sweep(scenario, {"x2.latency": latencies}, seeds=2, name=name, jobs=1)
    after = {row["id"] for row in emu.query("SELECT id FROM runs")}
    assert (before - after, len(after - before)) == ({run}, 1)
    assert [(point.drops, point.incomplete) for point in sweep.points] == [(2, 0), (2, 0)]


def test_json_has_null_for_what_is_not_finite(capsys):
    print_json({"gain": math.nan, "interval": (-math.inf, math.inf), "name": "NaN", "share": 0.1})
    assert json.loads(capsys.readouterr().out) == {
        "gain": None,
        "interval": [None, None],
        "name": "NaN",
        "share": 0.1,
    }
