import numpy as np
import pytest
from helpers import DATA, FIXED, agents_of, case_of, outcome_of, received, rounds, table

import emu

SPLITS = [row for row in table("optima.csv") if row["equal_split_objective_w"]]
SMALL = {"channel.file": DATA / "small.npy"}
SMALL_OPTIMUM = 3.318574e-3


@pytest.mark.parametrize("row", SPLITS, ids=lambda row: f"{row['channel']}-{row['alpha']}")
def test_local_gives_the_known_equal_split(row):
    run = outcome_of(
        {"channel.file": DATA / row["channel"], "problem.alpha": row["alpha"], "algorithm.name": "local"}
    )
    assert run.summary.objective == pytest.approx(float(row["equal_split_objective_w"]), rel=1e-4)
    assert run.summary.messages_sent == 0


@pytest.mark.parametrize(("name", "expected"), [("local", 1.491577e-3), ("central", SMALL_OPTIMUM)])
def test_baselines_through_clarabel(name, expected):
    run = outcome_of(SMALL | {"algorithm.name": name, "compute.solver": "clarabel"}).summary
    assert run.objective == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("links", [{}, {"x2.loss": 0.3, "algorithm.schedule": "async"}])
@pytest.mark.parametrize("topology", ["full", "line", "ring", "2nn"])
def test_central_reaches_the_optimum_over_any_links(topology, links):
    changes = {"channel.file": DATA / "paper-0.npy", "algorithm.name": "central", "x2.topology": topology}
    assert outcome_of(changes | links).summary.objective == pytest.approx(8.906538e-3, rel=1e-4)


def test_central_pays_for_every_hop():
    outcome = outcome_of({"algorithm.name": "central", "x2.topology": "line", "x2.latency": "10ms", **FIXED})
    messages, hops = outcome.history.messages, 2 * (1 + 2 + 3)
    assert (messages["payload_bytes"] == 12 + 21 * 8 * 16).sum() == hops
    assert len(messages) == 2 * hops
    assert set(abs(messages["src"] - messages["dst"])) == {1}
    assert 60_000_000 < outcome.history.end_ns < 61_000_000


@pytest.mark.parametrize("budgets", ["equal", "oracle"])
def test_fixed_budgets_send_prices_alone_and_converge(budgets):
    outcome = outcome_of(SMALL | {"algorithm.budgets": budgets, **rounds(1000)})
    ues = outcome.summary.ues
    assert set(outcome.history.messages["payload_bytes"]) == {8 * ues * (ues - 1)}
    assert outcome.summary.objective == pytest.approx(SMALL_OPTIMUM, rel=0.05)


def test_only_the_oracle_is_told_of_the_reference():
    assert {agent.tp.oracle_budgets for agent in agents_of(case_of({"algorithm.name": "local"}))} == {None}
    shares = np.array([agent.prices.slack for agent in agents_of(case_of({"algorithm.budgets": "oracle"}))])
    solution = emu.solve(emu.load_scenario())
    leakage = received(solution.arrays["H"], solution.arrays["Q"])[:, ~np.eye(21, dtype=bool)] / 1e-4
    assert shares.sum(axis=0) == pytest.approx(1)
    assert (shares >= leakage - 1e-9).all()


@pytest.mark.parametrize(
    "links", [{}, {"x2.topology": "line"}, {"algorithm.schedule": "async", "x2.loss": 0.05}]
)
def test_tracking_admm_converges_to_the_optimum(links):
    run = outcome_of(SMALL | {"algorithm.name": "tracking-admm", **FIXED, **rounds(3000)} | links).summary
    assert run.objective == pytest.approx(SMALL_OPTIMUM, rel=5e-3)
    assert run.worst_leakage_ratio < 1.01


def test_max_min_equals_the_closed_form(tmp_path):
    """Each UE hears one antenna of its own, so nothing leaks, and power goes inversely to gain."""
    gains = np.array([1e-3, 2e-3, 4e-3])
    np.save(tmp_path / "h.npy", np.diag(np.sqrt(gains)).reshape(1, 3, 1, 3))
    run = emu.run(
        emu.load_scenario("paper", {"channel.file": tmp_path / "h.npy", "algorithm.name": "max-min"})
    )
    assert received(run.arrays["H"], run.arrays["Q"])[0].diagonal() == pytest.approx(
        1 / (1 / gains).sum(), rel=1e-5
    )
    assert (run.unserved_ues, run.clock) == (0, "Clarabel solve time")
