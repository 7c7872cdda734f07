import os
import signal

import numpy as np
import pytest
from helpers import DATA, FIXED, ROOT, sets
from scipy.stats import binomtest

import emu
from emu.runs import benchmark_designs as benchmarks
from emu.store.sweep_statistics import PointResult
from emu.study import shared_drop as drop

SMALL = {"network.tps": 3, "network.ues_per_tp": 2, "algorithm.max_rounds": 60}
GRID = {"x2.latency": "0us,100us", "algorithm.schedule": "sync,async", "x2.loss": [0, 0.1]}


def small(changes=None):
    return emu.load_scenario("paper", SMALL | (changes or {}))


def fingerprints(db):
    return emu.query("SELECT point, seed, fingerprint FROM sweep_runs ORDER BY 1, 2", db=db)


@pytest.fixture
def calls(monkeypatch):
    """Count the reference solves and the recordings of the small network."""
    counts = {"solve_reference": 0, "make_agents": 0}

    def spy(module, name):
        real = getattr(module, name)

        def counted(subject):
            counts[name] += (subject.state.problem if module is drop else subject).ues == 6
            return real(subject)

        monkeypatch.setattr(module, name, counted)

    spy(benchmarks, "solve_reference")
    spy(drop, "make_agents")
    return counts


def test_a_sweep_equals_single_runs_and_does_no_work_twice(tmp_path, calls):
    emu.sweep(small(FIXED), GRID, seeds=2, db=tmp_path / "a.db", jobs=1)
    assert calls == {"solve_reference": 2, "make_agents": 2}
    rows = fingerprints(tmp_path / "a.db")
    assert len(rows) == 16
    for row in rows:
        changes = dict(part.split("=") for part in row["point"].split()) | {"seed": row["seed"]}
        assert emu.run(small(FIXED | changes)).fingerprint == row["fingerprint"]


@pytest.mark.slow
def test_one_job_two_jobs_and_dask_store_the_same(tmp_path):
    from distributed import LocalCluster

    emu.sweep(small(FIXED), GRID, seeds=3, db=tmp_path / "one.db", jobs=1)
    emu.sweep(small(FIXED), GRID, seeds=3, db=tmp_path / "two.db", jobs=2)
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        emu.sweep(small(FIXED), GRID, seeds=3, db=tmp_path / "dask.db", scheduler=cluster.scheduler_address)
    one, two, dask = (fingerprints(tmp_path / f"{name}.db") for name in ("one", "two", "dask"))
    assert len(one) == 24
    assert one == two == dask


def test_growing_a_sweep_reuses_its_runs_references_and_step_times(cli, calls):
    emu.sweep(small(), {"x2.latency": "0us"}, seeds=2, jobs=1)
    before = emu.query("SELECT id, fingerprint FROM runs")
    result = emu.sweep(small(), {"x2.latency": "0us,1ns"}, seeds=3, jobs=1)
    assert [point.drops + point.idle for point in result.points] == [3, 3]
    assert emu.query("SELECT id, fingerprint FROM runs LIMIT 2") == before
    assert calls["solve_reference"] == 3
    spread = "SELECT max(settled_ns) - min(settled_ns) AS ns FROM runs GROUP BY seed HAVING ns IS NOT NULL"
    assert max(row["ns"] for row in emu.query(spread)) <= 60


def test_a_changed_scenario_or_channel_is_never_taken_for_done(cli):
    command = ("sweep", "--name=mine", "--seeds=1", "--jobs=1", "--set=channel.file=h.npy")
    np.save("h.npy", np.load(DATA / "small.npy"))
    assert "stored already" not in cli(*command).err
    assert "1 of 1 runs are stored already" in cli(*command).err
    assert "a new one" in cli(*command, "--set=deadline.tti=2ms").err
    np.save("h.npy", 2 * np.load(DATA / "small.npy"))
    assert "a new one" in cli(*command).err
    assert [row["runs"] for row in cli("sweeps", "--json").json] == [1, 1, 1]
    assert cli("sweeps", "mine", "--json").json["sweep_id"] == 3


@pytest.mark.parametrize(("jobs", "cause"), [(1, "ValueError: boom"), (2, "a worker died")])
def test_a_failed_run_is_stored_and_retried(cli, monkeypatch, jobs, cause):
    real = drop.Drop.run

    def flaky(self, scenario, *inputs):
        if (scenario.seed, scenario.x2.latency) == (2, 1000):
            if jobs > 1:
                os.kill(os.getpid(), signal.SIGKILL)
            raise ValueError("boom")
        return real(self, scenario, *inputs)

    with monkeypatch.context() as patch:
        patch.setattr(drop.Drop, "run", flaky)
        result = emu.sweep(small(), {"x2.latency": "0us:2us:1us"}, seeds=3, jobs=jobs)
    assert [(point.failed, point.drops + point.idle) for point in result.points] == [(0, 3), (1, 3), (0, 3)]
    assert cause in emu.query("SELECT failure FROM runs WHERE verdict = 'failed'")[0]["failure"]
    emu.sweep(small(), {"x2.latency": "0us:2us:1us"}, seeds=3, jobs=jobs)
    assert emu.query("SELECT count(*) AS n, count(failure) AS failed FROM runs") == [{"n": 9, "failed": 0}]


@pytest.mark.parametrize("trace", ["minimal", "summary", "full"])
def test_every_trace_level_replays(cli, trace):
    emu.sweep(small(), GRID, seeds=1, jobs=1, trace=trace)
    for row in emu.query("SELECT id, fingerprint FROM runs"):
        assert emu.replay(row["id"]).fingerprint == row["fingerprint"]
    assert bool(emu.query("SELECT 1 FROM messages LIMIT 1")) == (trace == "full")
    assert bool(emu.query("SELECT 1 FROM trace LIMIT 1")) == (trace != "minimal")


def test_even_the_longest_runs_take_under_50_kb(cli, tmp_path):
    scenario = emu.load_scenario("paper", {"deadline.hold_rounds": 1000})
    emu.sweep(scenario, {"x2.latency": "0us:475us:25us"}, seeds=1, jobs=1)
    assert (tmp_path / "runs.db").stat().st_size < 20 * 50_000


def test_unsettled_runs_stay_in_the_statistics_and_idle_ones_do_not():
    runs = [
        ("fits", 10),
        ("fits", 20),
        ("misses", 900),
        ("unconverged", None),
        ("failed", None),
        ("idle", None),
    ]
    point = PointResult.count([], 100, runs)
    assert (point.drops, point.idle, point.fit_share) == (5, 1, 0.4)
    assert (point.median_settled_ns, point.p95_settled_ns) == (900, None)
    assert point.fit_interval == pytest.approx(tuple(binomtest(2, 5).proportion_ci(method="wilson")))


def test_a_declared_sweep_and_its_views(cli, tmp_path):
    (tmp_path / "s.toml").write_text(
        """[sweep]
        name = "[b]it's"
        seeds = 7
        [sweep.vary]
        x2.latency = "0us:200us:100us"
        "x2.topology" = ["line"]"""
    )
    assert "Sweep [b]it's" in cli("sweep", "s.toml", "--jobs=1", *sets(SMALL | FIXED)).out
    points = cli("sweeps", "[b]it's", "--json").json["points"]
    view = emu.query("SELECT * FROM point_summary ORDER BY point_id")
    for name in ("drops", "fits", "idle", "fit_share", "median_settled_ns", "p95_settled_ns"):
        assert [row[name] for row in view] == [point[name] for point in points]
    joined = "SELECT count(*) AS n FROM runs JOIN {} ON run_id = id WHERE key = 'x2.latency' AND value = {}"
    assert emu.query(joined.format("swept_values", "latency_ns")) == [{"n": 21}]
    assert emu.query(joined.format("run_settings", "'100us'")) == [{"n": 7}]


def test_the_worked_queries(cli):
    scenario = small(FIXED)
    result = emu.sweep(scenario, {"x2.latency": "0us,2ms"}, seeds=4, jobs=1, trace="full")
    rows = {
        path.stem: emu.query(path.read_text()) for path in (ROOT / "analysis/examples/queries").glob("*.sql")
    }
    assert all(rows.values())
    assert [row["fits"] for row in rows["fit_by_latency"]] == [point.fits for point in result.points]
    assert (
        sum(row["latency_us"] is not None for row in rows["largest_fitting_latency"]) == result.points[0].fits
    )
    for row in rows["where_the_time_goes"]:
        assert row["compute"] + row["queueing"] + row["propagation"] == pytest.approx(1)
    assert len(rows["busiest_links"]) == 6
