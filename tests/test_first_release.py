"""A database that the first release made keeps working, and `dual` computes what it did."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from helpers import DATA, FIXED

import emu
from emu.store.schema import REVISION

SMALL = {"network.tps": 4, "network.ues_per_tp": 2, "algorithm.max_rounds": 40, **FIXED}
FIXTURE = DATA / "release-1" / "runs.sqlite"


def stored(sql, db=FIXTURE):
    with closing(sqlite3.connect(f"{Path(db).absolute().as_uri()}?immutable=1", uri=True)) as connection:
        return connection.execute(sql).fetchall()


RUNS = stored("SELECT id, verdict FROM runs ORDER BY id")
PLAIN_DUAL = stored(
    "SELECT id, fingerprint FROM runs WHERE algorithm = 'dual' AND worst_fronthaul_ratio IS NULL"
)


@pytest.fixture
def old(cli):
    shutil.copyfile(FIXTURE, "runs.db")
    return cli


def test_it_is_read_without_being_changed(old):
    assert [(run["run_id"], run["verdict"]) for run in old("runs", "--json").json] == RUNS
    for run_id, verdict in RUNS:
        assert old("show", run_id, "--json").json["verdict"] == verdict
        assert "[x2]" in old("show", run_id).out
    assert old("show", 5, "--json").json["scenario"]["mobility"]["carrier"] == "3.5GHz"
    assert 'frequency = "3.5GHz"' in old("show", 5).out
    assert len(old("sweeps", "latency", "--json").json["points"]) == 2
    assert emu.query("SELECT count(*) AS n, count(diagnosis) AS known FROM sweep_runs") == [
        {"n": 11, "known": 0}
    ]
    assert Path("runs.db").read_bytes() == FIXTURE.read_bytes()


@pytest.mark.parametrize("subject", [4, 5, 7, 9, 15, 16, "latency"])
def test_it_is_drawn(old, subject):
    reply = old("report", subject)
    assert (reply.status, "replaying it failed" in reply.err) == (0, False)
    assert "<img" in Path("report.html").read_text(encoding="utf-8")


def test_its_sweeps_resume_and_the_upgrade_keeps_every_row(old):
    small = emu.load_scenario("paper", SMALL)
    assert emu.sweep(small, {"x2.latency": "0us,100us"}, seeds=3, name="latency", jobs=1).sweep_id == 1
    vary = {"algorithm.name": "dual,columns", "mobility.carrier": "2GHz"}
    assert emu.sweep(small, vary, seeds=2, jobs=1).sweep_id == 2
    assert emu.sweep(emu.load_scenario("paper", FIXED), {}, seeds=5, jobs=1).sweep_id == 3
    assert stored("SELECT * FROM alembic_version", "runs.db") == [(REVISION,)]
    added = {"runs": 4, "alembic_version": None}
    for (table,) in stored("SELECT name FROM sqlite_master WHERE type = 'table'"):
        names = ", ".join(f'"{row[1]}"' for row in stored(f"PRAGMA table_info({table})"))
        before, after = (set(stored(f"SELECT {names} FROM {table}", db)) for db in (FIXTURE, "runs.db"))
        assert before <= after or table == "alembic_version"
        if table in ("runs", "points", "scenarios", "sweeps"):
            assert len(after - before) == added.get(table, 0)


@pytest.mark.parametrize(("run_id", "fingerprint"), PLAIN_DUAL)
def test_plain_dual_replays(old, run_id, fingerprint):
    assert emu.replay(run_id).fingerprint == fingerprint


def test_plain_dual_has_the_fingerprints_that_it_had():
    for seed, fingerprint in stored("SELECT seed, fingerprint FROM sweep_runs WHERE sweep_id = 3"):
        assert emu.run(emu.load_scenario("paper", FIXED | {"seed": seed})).fingerprint == fingerprint
