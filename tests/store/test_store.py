import csv
import io
import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from helpers import DATA, FIXED, rounds, sets

import emu
from emu.runs import detail_rows as details
from emu.store import schema
from emu.store.connection import writing


def execute(path, sql):
    with closing(sqlite3.connect(path)) as connection, connection:
        return connection.execute(sql).fetchall()


def test_migrations_build_the_declared_schema(tmp_path):
    with writing(tmp_path / "a b%?#.db") as connection:
        context = MigrationContext.configure(connection)
        assert compare_metadata(context, schema.metadata) == []
        assert context.get_current_revision() == schema.REVISION
    assert [path.name for path in tmp_path.iterdir()] == ["a b%?#.db"]


def test_a_run_is_stored_whole(cli):
    run = cli("run", "tiny", "--json", *sets(FIXED | rounds(4))).json
    (row,) = emu.query("SELECT * FROM runs")
    assert (row["id"], row["verdict"], row["latency_ns"]) == (run["run_id"], run["verdict"], 25_000)
    assert emu.query("SELECT count(*) n, sum(end_ns - start_ns) t FROM steps") == [{"n": 12, "t": 600_000}]
    messages = emu.query("SELECT * FROM messages")
    assert [message["sent_ns"] for message in messages] == [50_000 + k // 6 * 75_146 for k in range(24)]
    assert [message["delivered_ns"] is None for message in messages] == [False] * 18 + [True] * 6
    assert emu.query("SELECT objective FROM trace ORDER BY time_ns")[-1]["objective"] == run["objective"]
    assert "numba" in emu.query("SELECT versions FROM hosts")[0]["versions"]


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"x2.loss": 0.1, "x2.jitter": "9us"},
        {"algorithm.schedule": "async", "x2.loss": 0.1, "compute.scale": 1.7},
    ],
)
def test_replay_needs_only_the_database(cli, tmp_path, changes):
    shutil.copy(DATA / "small.npy", "h.npy")
    original = cli("run", "--json", "--set=channel.file=h.npy", *sets(changes)).json
    (tmp_path / "h.npy").unlink()
    assert cli("replay", 1, "--json").json == original


def test_replay_notices_changed_step_times(cli):
    cli("run", "tiny")
    execute("runs.db", "UPDATE steps SET measured_ns = measured_ns + 1")
    reply = cli("replay", 1)
    assert (reply.status, "fingerprint" in reply.err) == (1, True)


def test_a_run_that_cannot_be_stored_whole_leaves_nothing(cli, monkeypatch):
    cli("run", "tiny")
    monkeypatch.setattr(details, "_messages", lambda history: {"src": [None]})
    assert cli("run", "tiny").status == 1
    assert emu.query("SELECT count(*) n, (SELECT max(run_id) FROM steps) m FROM runs") == [{"n": 1, "m": 1}]


def test_a_failed_run_is_stored_with_its_cause(cli, monkeypatch):
    monkeypatch.setattr("emu.runs.benchmark_designs.solve_reference", lambda *_: 1 / 0)
    assert cli("run", "tiny", "--check").status == 3
    assert emu.query("SELECT verdict, failure FROM runs") == [
        {"verdict": "failed", "failure": "ZeroDivisionError: division by zero"}
    ]


@pytest.mark.parametrize(
    "sql",
    [
        "DELETE FROM runs",
        "DROP TABLE steps",
        "PRAGMA user_version = 3",
        "ATTACH 'other.db' AS other",
        "VACUUM INTO 'other.db'",
        "SELECT 1; DELETE FROM runs",
        "SELEKT 1",
        "",
    ],
)
def test_queries_only_read(cli, tmp_path, sql):
    cli("run", "tiny")
    before = (tmp_path / "runs.db").read_bytes()
    assert "quer" in cli("query", sql).refusal
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]


def test_text_stays_text_in_every_format(cli):
    cli("run", "tiny")
    sql = "SELECT '[red]x[/]' || char(27) AS a, '=1+1' AS a, -2 AS n, NULL AS z"
    assert "[red]x[/]\\x1b" in cli("query", sql).out
    assert cli("query", sql, "--format=json").json == [
        {"a": "[red]x[/]\x1b", "a:2": "=1+1", "n": -2, "z": None}
    ]
    assert list(csv.reader(io.StringIO(cli("query", sql, "--format=csv").out)))[1][1:] == ["'=1+1", "-2", ""]
    assert "settled_ns" in cli("query", "--schema").out


@pytest.mark.parametrize(
    "command", [("runs",), ("query", "SELECT 1"), ("show", 1), ("replay", 1), ("run", "tiny")]
)
def test_other_files_are_neither_created_nor_changed(cli, tmp_path, command):
    cli("run", "tiny", "--db=newer.db")
    execute("newer.db", "UPDATE alembic_version SET version_num = '9999'")
    execute("foreign.db", "CREATE TABLE runs (id)")
    (tmp_path / "notes.db").write_text("not a database\n" * 20)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "upgrade emu" in cli(*command, "--db=newer.db").refusal
    assert "other program" in cli(*command, "--db=foreign.db").refusal
    assert "no run database" in cli(*command, "--db=notes.db").refusal
    assert (
        "missing" in cli(*command, "--db=no/missing.db" if command[0] == "run" else "--db=missing.db").refusal
    )
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
