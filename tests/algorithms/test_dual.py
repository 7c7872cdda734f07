import networkx as nx
import numpy as np
import pytest
from helpers import FIXED, agents_of, case_of, history_of, outcome_of, received, rounds
from hypothesis import given, settings
from hypothesis import strategies as st

from emu.network.compute import Stopwatch
from emu.network.observer import Observer
from emu.runs.agents import observed
from emu.solvers.sdp.local import TOLERANCE, make_local_problem, solve_local


def best_beams(gram, prices, alpha):
    """Solve (9) for one TP: in closed form where there is one."""
    if alpha:
        local = make_local_problem(*gram.shape[:2], alpha)
        local.gram[:], local.prices[:] = gram, prices
        solve_local(local, TOLERANCE)
        return local.solution
    values, vectors = np.linalg.eigh(gram - np.einsum("ij,jab->iab", prices, gram))
    ue, solution = values[:, -1].argmax(), np.zeros_like(gram)
    if values[ue, -1] > 0:
        solution[ue] = np.outer(vectors[ue, :, -1], vectors[ue, :, -1].conj())
    return solution


def matrix_form(case, count, phi):
    channel = case.state.channel[:, 0] * 100
    tps, ues = channel.shape[:2]
    gram, pairs = channel.conj().swapaxes(2, 3) @ channel, 1 - np.eye(ues)
    linked = nx.to_numpy_array(case.backhaul.graph, nodelist=range(tps))
    mix = linked / (1 + np.maximum.outer(linked.sum(0), linked.sum(0)))
    mix += np.diag(1 - mix.sum(0))
    ell, budget, total = np.ones((tps, 1, 1)) * 4 * pairs, np.ones((tps, 1, 1)) * pairs / tps, 0
    for n in range(count):
        x = np.array([best_beams(gram[q], ell[q], case.scenario.problem.alpha * 1e4) for q in range(tps)])
        leakage = received(channel, x) * pairs
        lam = np.maximum(0, ell + 15 / (n + 1) ** 0.51 * (leakage - budget))
        ell = np.tensordot(np.linalg.matrix_power(mix, phi), lam, 1)
        budget = leakage + np.tensordot(mix, budget - leakage, 1)
        total = total + (n + 1) * x
    return total / (count * (count + 1) / 2)


@pytest.mark.parametrize("alpha", [0, 2.5e-4])
@pytest.mark.parametrize(("topology", "phi"), [("full", 1), ("2nn", 1), ("star", 2), ("line", 3)])
def test_sync_iterates_equal_the_matrix_form_on_any_links(topology, phi, alpha):
    base = {"problem.alpha": alpha, "x2.topology": topology, "algorithm.consensus_steps": phi, **rounds(12)}
    outputs = [
        outcome_of(base | links).history.outputs.designs[:, 0]
        for links in (
            {"x2.latency": "0us"},
            {"x2.latency": "7ms", "compute.scale": [1, 9, 1, 0.1, 1, 1, 40]},
            {"x2.loss": 0.2, "x2.jitter": "80us", "x2.bandwidth": "100Mbps"},
        )
    ]
    assert outputs[0] == pytest.approx(matrix_form(case_of(base), 12, phi), abs=1e-6)
    assert np.array_equal(outputs[0], outputs[1])
    assert np.array_equal(outputs[0], outputs[2])


@pytest.mark.parametrize(("latency", "phi"), [(0, 1), (25_000, 1), (400_000, 3)])
def test_round_times_equal_the_closed_form(latency, phi):
    changes = {"x2.latency": f"{latency}ns", "algorithm.consensus_steps": phi, **FIXED, **rounds(9)}
    history = outcome_of(changes).history
    whole, prices = (6720 + 5 * 86) * 8 // 10, -(-(3360 + 3 * 86) * 8 // 10)
    period = phi * (50_000 + latency) + whole + (phi - 1) * prices
    solves = history.steps[history.steps["has_output"] == 1]
    assert len(solves) == 7 * 9
    assert list(solves["end_ns"]) == list((solves["round"] - 1) * period + 50_000)
    assert set(history.messages["payload_bytes"]) == ({6720} if phi == 1 else {6720, 3360})


NETWORKS = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 1000),
        "network.tps": st.just(4),
        "network.ues_per_tp": st.just(2),
        "x2.topology": st.sampled_from(["full", "ring", "line", "star"]),
        "x2.loss": st.floats(0, 1),
        "x2.latency": st.integers(0, 300).map("{}us".format),
        "x2.jitter": st.integers(0, 50).map("{}us".format),
        "x2.packet_payload": st.integers(200, 2000),
        "compute.scale": st.lists(st.floats(0.2, 4), min_size=4, max_size=4),
        "algorithm.consensus_steps": st.integers(1, 2),
        "algorithm.max_rounds": st.integers(1, 25),
    }
)


@settings(max_examples=40)
@given(NETWORKS)
def test_async_conserves_budget_after_every_step(changes):
    case = case_of({**changes, **FIXED, "algorithm.schedule": "async"})
    agents = agents_of(case)

    def checked(stopwatch):
        def step(inbox):
            result = stopwatch(inbox)
            held = sum(agent.prices.leakage + agent.exchange.stock for agent in agents)
            handed = sum(agent.exchange.outbox[:, 56:].sum(axis=0) for agent in agents)
            banked = sum(agent.exchange.banked.sum(axis=0) for agent in agents)
            assert held + (handed - banked) == pytest.approx(np.ones(56), abs=1e-8)
            return result

        return step

    processors = [checked(Stopwatch(agent, changes["algorithm.max_rounds"])) for agent in agents]
    history = history_of(
        case, processors, Observer(*observed(case, case.state), 1e9, case.scenario.deadline), False
    )
    assert history.steps["has_output"].sum() == 4 * changes["algorithm.max_rounds"]


@settings(max_examples=40)
@given(NETWORKS, st.sampled_from(["sync", "async"]))
def test_every_message_is_delivered_lost_or_in_flight(changes, schedule):
    outcome = outcome_of({**changes, **FIXED, "algorithm.schedule": schedule, "x2.max_retries": 20})
    summary, history, x2 = outcome.summary, outcome.history, outcome.case.scenario.x2
    free, due_early, due_late = {}, 0, 0
    for src, dst, size, sent, lost in history.messages[
        ["src", "dst", "payload_bytes", "sent_ns", "lost"]
    ].tolist():
        on_wire = -(-(size + 86 * -(-size // x2.packet_payload)) * 8 // 10)
        free[src, dst] = max(sent, free.get((src, dst), 0)) + on_wire
        due_early += not lost and free[src, dst] + x2.latency > history.end_ns
        due_late += not lost and free[src, dst] + x2.latency + x2.jitter > history.end_ns
    assert due_early <= summary.messages_sent - summary.messages_delivered - summary.messages_lost <= due_late


def test_async_never_waits_and_a_slow_tp_holds_up_nobody():
    changes = {"algorithm.schedule": "async", "compute.scale": [3, 1, 1, 1, 1, 1, 1], "x2.latency": "1ms"}
    steps = outcome_of(changes | FIXED | rounds(10)).history.steps
    assert list(steps["end_ns"]) == list(steps["round"] * np.where(steps["tp"] == 0, 150_000, 50_000))


@pytest.mark.parametrize("backlog", [0, 1, 5, 10**9])
def test_async_skips_messages_that_would_queue_behind_the_backlog(backlog):
    changes = {"algorithm.schedule": "async", "algorithm.async_backlog": backlog, "compute.time": "1us"}
    messages = outcome_of(changes | FIXED | rounds(400)).history.messages
    arrived = messages[messages["delivered_ns"] >= 0]
    longest_ns = (arrived["delivered_ns"] - arrived["sent_ns"]).max() - 25_000
    on_wire_ns = (6720 + 5 * 86) * 8 // 10
    if backlog == 10**9:
        assert len(messages) == 42 * 400
    else:
        assert backlog * on_wire_ns < longest_ns <= (backlog + 1) * on_wire_ns


def test_no_barrier_joins_distant_tps():
    changes = {"x2.topology": "line", "compute.scale": [100, 1, 1, 1, 1, 1, 1], **FIXED, **rounds(8)}
    steps = outcome_of(changes).history.steps
    early = steps[steps["end_ns"] < 5_000_000]
    assert [int((early["tp"] == tp).sum()) for tp in range(7)] == [0, 1, 2, 3, 4, 5, 6]


@pytest.mark.parametrize("schedule", ["sync", "async"])
def test_total_loss_ends_and_says_so(cli, schedule):
    reply = cli(
        "run", "--set=x2.loss=1", f"--set=algorithm.schedule={schedule}", "--set=algorithm.max_rounds=50"
    )
    assert reply.status == 0
    assert "Nothing arrived" in reply.out.splitlines()[0]
