import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import linprog

from emu.solvers.columns.simplex import enlarged, improve, make_master, put_column, solve_master


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 5), st.integers(1, 7), st.booleans(), st.booleans())
def test_warm_started_master_equals_highs(seed, tps, ues, limited, degenerate):
    rng, per_tp = np.random.default_rng(seed), 10
    master, columns = make_master(tps, ues, per_tp), {}
    slopes = master.pool.slopes
    slopes[:] = rng.uniform(0.05, 2, (tps, ues)) * limited
    for _ in range(5):
        for tp in rng.integers(tps, size=4 * tps):
            used = master.pool.used[tp]
            slot, ue = tp * per_tp + (used if used < per_tp else rng.integers(per_tp)), rng.integers(ues)
            received = rng.integers(0, 4, ues) * 1.0 if degenerate else 10 ** rng.normal(0, 1, ues)
            columns[slot] = (tp, ue, received[ue] - 0.5, received)
            put_column(master, slot, ue, received[ue] - 0.5, received)
        objective = solve_master(master, 1e-10)

        rows = np.zeros((ues * ues + 2 * tps, len(columns)))
        for k, (tp, ue, _, received) in enumerate(columns.values()):
            rows[ue * ues : (ue + 1) * ues, k] = received * (np.arange(ues) != ue)
            rows[ues * ues + tp, k], rows[ues * ues + tps + tp, k] = 1, slopes[tp, ue] * received[ue]
        values = np.array([column[2] for column in columns.values()])
        expected = -linprog(-values, A_ub=rows, b_ub=np.ones(len(rows)), method="highs").fun
        weights = (master.weights * master.pool.power)[list(columns)]
        assert (objective, values @ weights, master.prices.sum()) == pytest.approx(
            [expected] * 3, rel=1e-6, abs=1e-7
        )
        assert weights.min() >= -1e-9
        assert (rows @ weights).max() <= 1 + 1e-8
        assert (master.prices @ rows >= values - 1e-6 * (1 + abs(values))).all()


def test_a_master_that_is_enlarged_between_pivots_reaches_the_optimum_of_highs():
    rng, tps, ues = np.random.default_rng(1), 3, 5
    master, rows, values = make_master(tps, ues, 4), [], []
    for _ in range(4):
        for tp in range(tps):
            while (used := master.pool.used[tp]) < master.pool.per_tp:
                ue, received = rng.integers(ues), 10 ** rng.normal(0, 1, ues)
                put_column(master, tp * master.pool.per_tp + used, ue, received[ue], received)
                leakage = np.outer(np.eye(ues)[ue], received * (np.arange(ues) != ue))
                rows.append(np.append(leakage, np.eye(tps)[tp]))
                values.append(received[ue])
        assert not improve(master, 1e-10, 2)[1]
        master = enlarged(master, master.pool.per_tp + 3)
    expected = -linprog(-np.array(values), A_ub=np.transpose(rows), b_ub=np.ones(ues * ues + tps)).fun
    assert solve_master(master, 1e-10) == pytest.approx(expected, rel=1e-8)
