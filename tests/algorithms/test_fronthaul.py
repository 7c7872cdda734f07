import numpy as np
import pytest
from helpers import DATA, FIXED, agents_of, case_of, link_rates, outcome_of, rounds, table

import emu
from emu.solvers.conic.local import ConicSmoothSolver
from emu.solvers.sdp.smooth import SOFTPLUS, TANGENT, UNLIMITED, make_smooth_problem
from emu.solvers.sdp.smooth_columns import TOLERANCE, solve_smooth
from emu.solvers.signal_reference import by_clarabel

ROWS = [row for row in table("optima.csv") if row["fronthaul_capacity"]]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: f"{row['channel']}-{row['fronthaul_capacity']}")
def test_reference_reaches_the_known_solutions(row):
    capacity = float(row["fronthaul_capacity"])
    changes = {"channel.file": DATA / row["channel"], "problem.fronthaul_capacity": capacity}
    solution = emu.solve(emu.load_scenario("paper", changes))
    assert solution.reference_objective == pytest.approx(float(row["objective_w"]), rel=1e-3)
    assert link_rates(solution.arrays["H"], solution.arrays["Q"]).sum(axis=1).max() <= capacity * 1.001


def test_each_tp_may_have_its_own_capacity():
    capacities = [0.5, 1, 1.5, 0.2, 9, 1, 2]
    changes = {"channel.file": DATA / "paper-1.npy", "problem.fronthaul_capacity": capacities}
    solution, run = (
        emu.solve(emu.load_scenario("paper", changes)),
        emu.run(emu.load_scenario("paper", changes)),
    )
    assert solution.reference_objective == pytest.approx(
        by_clarabel(case_of(changes).state.problem.parts[0]).objective * 1e-4, rel=1e-3
    )
    loads = link_rates(run.arrays["H"], run.arrays["Q"]).sum(axis=1) / capacities
    assert run.worst_fronthaul_ratio == pytest.approx(loads.max())
    assert 0.95 < loads.max() <= 1.05


def value_and_load(problem):
    terms, x = problem.terms, problem.solution
    power = np.einsum("jab,iba->ij", terms.gram, x).real
    over = np.maximum(power - terms.targets, 0) * (1 - np.eye(len(x)))
    value = power.trace() - terms.alpha * np.abs(x).sum() - (terms.prices * power).sum()
    value -= terms.rho * (np.abs(x - terms.centre) ** 2).sum() + terms.penalty / 2 * (over**2).sum()
    loads = terms.slopes * power.diagonal()
    return value, np.logaddexp(0, terms.offsets + loads).sum() / terms.room[
        0
    ] if terms.form == SOFTPLUS else loads.sum()


@pytest.mark.parametrize("form", [UNLIMITED, TANGENT, SOFTPLUS])
@pytest.mark.parametrize(("alpha", "rho", "penalty"), [(0.5, 0, 0), (0.5, 1, 0), (0, 5, 0), (0.5, 0, 10)])
def test_compiled_solver_agrees_with_clarabel(alpha, rho, penalty, form):
    rng = np.random.default_rng(form)
    for _ in range(6):
        problem = make_smooth_problem(4, 3, float(alpha), float(rho), float(penalty), form)
        terms, pairs = problem.terms, 1 - np.eye(4)
        channel, centre = rng.normal(size=(2, 4, 2, 3, 2)) @ [1, 1j]
        terms.gram[:] = channel.conj().swapaxes(1, 2) @ channel
        terms.centre[:] = centre.conj().swapaxes(1, 2) @ centre / 40
        terms.prices[:], terms.targets[:] = (
            rng.exponential(0.1, (4, 4)) * pairs,
            rng.normal(0.5, 0.5, (4, 4)) * pairs,
        )
        terms.slopes[:], terms.offsets[:] = rng.uniform(0.05, 1, 4) * (form != UNLIMITED), -3
        assert solve_smooth(problem, TOLERANCE) <= 1e-4
        value, load = value_and_load(problem)
        assert load <= 1 + 1e-9
        assert np.einsum("iaa->", problem.solution).real <= 1 + 1e-9
        ConicSmoothSolver(problem)()
        assert value == pytest.approx(value_and_load(problem)[0], abs=5e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"algorithm.approximation": "paper"},
        {"algorithm.schedule": "async", "x2.loss": 0.02},
        {"algorithm.name": "tracking-admm"},
        {"algorithm.name": "central"},
        {"x2.topology": "3nn", "algorithm.consensus_steps": 2},
    ],
)
def test_methods_reach_the_known_solution(changes):
    given = {"channel.file": DATA / "paper-2.npy", "problem.fronthaul_capacity": 2, **FIXED}
    run = emu.run(emu.load_scenario("paper", given | changes))
    assert run.objective >= 0.95 * 7.711e-3
    assert link_rates(run.arrays["H"], run.arrays["Q"]).sum(axis=1).max() <= 2 * 1.05


def test_a_huge_capacity_reaches_the_unconstrained_optimum():
    run = outcome_of({"channel.file": DATA / "paper-0.npy", "problem.fronthaul_capacity": 1e6}).summary
    assert run.settled_ns is not None
    assert run.reference_objective == pytest.approx(8.906538e-3, rel=1e-4)


def test_both_solvers_give_the_same_run():
    changes = {
        "channel.file": DATA / "small.npy",
        "problem.fronthaul_capacity": 1,
        "algorithm.sca_delay": 2,
        **rounds(5),
    }
    fast, slow = (outcome_of(changes | {"compute.solver": name}).summary for name in ("fast", "clarabel"))
    assert slow.objective == pytest.approx(fast.objective, rel=1e-2)


def test_interference_is_learnt_from_messages_alone():
    case = case_of({"problem.fronthaul_capacity": 2})
    agents, inboxes = agents_of(case), [[] for _ in range(7)]
    for _ in range(3):
        heard = case.state.problem.parts[0].reception(np.array([agent.output for agent in agents]))[1]
        steps = [agent.step(inbox) for agent, inbox in zip(agents, inboxes, strict=True)]
        inboxes = [[(q, dict(steps[q].sealed_messages())[r]) for q in range(7) if q != r] for r in range(7)]
    assert agents[3].state.fronthaul.disturbance == pytest.approx(heard)
    assert inboxes[0][0][1].nbytes == 6720 + 22 * 8
