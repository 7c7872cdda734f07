"""No result is a NaN or an infinity. One that would be fails its run, with the cause."""

import json

import numpy as np
import pytest
from helpers import FIXED, sets
from hypothesis import given, settings
from hypothesis import strategies as st

import emu
from emu.runs import benchmark_designs as benchmarks
from emu.store.schema import metadata

SIZES = st.fixed_dictionaries(
    {
        "seed": st.integers(1, 10**6),
        "channel.model": st.sampled_from(["paper", "umi", "uma"]),
        "network.tps": st.integers(1, 4),
        "network.ues_per_tp": st.integers(1, 3),
        "network.tx_antennas": st.sampled_from([1, 2, 3, 4, 8, 16]),
        "network.rx_antennas": st.sampled_from([1, 2, 4, 8]),
        "carrier.subbands": st.integers(1, 2),
        "problem.max_power": st.sampled_from(["-10dBm", "30dBm", "49dBm", "70dBm"]),
        "x2.topology": st.sampled_from(["full", "line"]),
        "x2.latency": st.sampled_from(["0us", "25us", "3ms"]),
        "x2.loss": st.sampled_from([0, 0.05]),
        "algorithm.schedule": st.sampled_from(["sync", "async", "bounded"]),
        "mobility.ttis": st.sampled_from([1, 1, 3]),
    }
)
METHODS = [
    *({"algorithm.name": name} for name in ("dual", "proximal", "columns", "central", "local")),
    *(
        {"algorithm.name": name, "problem.objective": objective, "mobility.tracking": tracking}
        for name, tracking in (("wmmse", False), ("wmmse", True), ("local", True), ("central", False))
        for objective in ("sum-rate", "fair")
    ),
]


@pytest.mark.slow
@settings(max_examples=150)
@given(sizes=SIZES, method=st.sampled_from(METHODS))
def test_valid_scenarios_give_finite_results(tmp_path_factory, sizes, method):
    db = tmp_path_factory.mktemp("finite") / "runs.db"
    run = emu.run(emu.load_scenario("paper", FIXED | {"algorithm.max_rounds": 8} | sizes | method), db=db)
    assert run.failure is None
    json.dumps(run.to_json(), allow_nan=False)
    assert all(np.isfinite(array).all() for array in run.arrays.values())
    for table in metadata.tables:
        rows = emu.query(f"SELECT * FROM {table}", db=db)
        assert np.isfinite(
            [value for row in rows for value in row.values() if isinstance(value, float)]
        ).all()


@pytest.mark.filterwarnings("ignore:invalid value")
@pytest.mark.parametrize(
    ("sound_calls", "where"), [(0, "baseline_throughput_bps_hz came"), (1, "of TTI 1 came")]
)
def test_a_nan_fails_its_run_with_the_cause(cli, monkeypatch, sound_calls, where):
    honest, factors = benchmarks.uncoordinated, iter([1] * sound_calls)
    monkeypatch.setattr(benchmarks, "uncoordinated", lambda problem: honest(problem) * next(factors, np.nan))
    reply = cli("run", "tiny", "--json", *sets(FIXED | {"mobility.ttis": 3, "mobility.max_span": 1}))
    assert "NaN" not in reply.out
    assert reply.json["verdict"] == "failed" and where in reply.json["failure"]
    assert cli("report").status == 0
