import pytest
from helpers import FIXED, sets

import emu


def verdicts(changes, seeds):
    return [
        emu.run(emu.load_scenario("paper", changes | {"seed": seed})).verdict for seed in range(1, seeds + 1)
    ]


@pytest.mark.parametrize("links", [{}, {"x2.topology": "3nn", "compute.scale": [2, 1, 1, 1, 1, 1, 1]}])
def test_the_budget_fits_and_two_percent_more_does_not(cli, links):
    changes = FIXED | {"compute.time": "5us", "deadline.tti": "8ms"} | links
    latency = cli("budget", "--seeds=4", "--share=0.75", "--json", *sets(changes)).json["latency_budget_ns"]
    assert verdicts(changes | {"x2.latency": f"{latency}ns"}, 4).count("fits") >= 3
    assert verdicts(changes | {"x2.latency": f"{latency * 1.02}ns"}, 4).count("fits") < 3


def test_the_budget_equals_the_closed_form():
    scenario = emu.load_scenario("paper", FIXED | {"deadline.tti": "10ms"})
    n = emu.run(scenario).settled_round
    expected = (10**7 - n * 50_000) / (n - 1) - 5720
    assert expected * 0.998 - 1 <= emu.budget(scenario, seeds=1, jobs=1).latency_budget_ns <= expected


def test_where_zero_latency_misses_it_says_what_would_fit(cli):
    n = emu.run(emu.load_scenario("paper", FIXED)).settled_round
    found = cli("budget", "--seeds=1", "--json", *sets(FIXED)).json
    assert found["latency_budget_ns"] is None
    assert found["tti_needed_ns"] == n * 50_000 + (n - 1) * 5720
    assert found["speedup_needed"] == pytest.approx(n * 50_000 / (10**6 - (n - 1) * 5720), rel=0.003)
    assert "even at zero" in cli("budget", "--seeds=1", *sets(FIXED)).out


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"x2.bandwidth": "100Mbps"}, "Faster compute alone would not"),
        (
            {"algorithm.max_rounds": 2},
            "only 0% settle at all.\nTo see why one does not, use 'emu run'",
        ),
        ({"network.sector_radius": "250m"}, "idle"),
        ({"network.tps": 1, "network.ues_per_tp": 1, "problem.alpha": 0}, "Any latency"),
    ],
)
def test_other_answers(cli, changes, words):
    assert words in cli("budget", "--seeds=1", "--jobs=1", *sets(FIXED | changes)).out


@pytest.mark.parametrize(
    ("changes", "cause", "setting"),
    [
        ({"x2.loss": 0.01, "x2.timeout": "1ms"}, "retransmission", "lower x2.loss or lower x2.timeout"),
        ({"x2.bandwidth": "100Mbps"}, "queueing", "raise x2.bandwidth"),
        ({"transport.host_delay": "1ms"}, "host", "lower transport.host_delay"),
        (
            {"transport.topology": "switch", "transport.switch_delay": "1ms"},
            "switch",
            "lower transport.switch_delay",
        ),
        ({"x2.latency_per_km": "1ms", "compute.time": "1us"}, "propagation", "lower x2.latency_per_km"),
        ({"x2.jitter": "1ms"}, "propagation", "lower x2.jitter"),
        ({}, "compute", "lower compute.scale"),
    ],
)
def test_the_greatest_part_of_the_critical_path_is_named(cli, changes, cause, setting):
    changes = FIXED | {"deadline.tti": "100us"} | changes
    found = cli("budget", "--seeds=1", "--jobs=1", "--json", *sets(changes)).json
    assert (found["cause"], found["remedies"][cause]) == (cause, setting)
    run = emu.run(emu.load_scenario("paper", changes | {"x2.latency": "0us"}))
    assert found["critical_path_ns"][cause] == getattr(run, f"{cause}_ns")
    line = cli("budget", "--seeds=1", "--jobs=1", *sets(changes)).out.split("In the drops that miss, ")[1]
    assert line.startswith(f"{getattr(run, f'{cause}_ns') / run.settled_ns:.0%} of the critical path")
    assert setting in line.splitlines()[0]


TRACKING = FIXED | {
    "network.ues_per_tp": 2,
    "mobility.tracking": True,
    "mobility.speed": "0km/h",
    "mobility.ttis": 14,
    "mobility.warm_up": 10,
    "mobility.reference_period": 2,
    "deadline.gap": 0.05,
}


def test_the_budget_of_a_series_is_that_of_its_ttis():
    scenario = emu.load_scenario("throughput", TRACKING)
    found = emu.budget(scenario, seeds=1, jobs=1)
    at, beyond = (
        emu.run(emu.load_scenario(scenario, {"x2.latency": f"{found.latency_budget_ns * more}ns"}))
        for more in (1, 1.02)
    )
    assert found.latency_budget_ns > found.tti_ns and not found.any_latency
    assert at.verdict != "fits"
    assert at.tti_fit_share == 1 > beyond.tti_fit_share


def test_a_series_that_misses_has_no_budget_although_its_cold_start_fits(cli):
    changes = TRACKING | {"mobility.speed": "100km/h", "mobility.csi_delay": "4ms", "x2.latency": "0us"}
    assert emu.run(emu.load_scenario("throughput", changes)).verdict == "fits"
    command = ("budget", "throughput", "--seeds=1", "--jobs=1", *sets(changes))
    found, words = cli(*command, "--json").json, cli(*command).out
    assert (found["value"], found["tti_needed_ns"], found["tti_share_at_best"]) == (None, None, 0)
    assert "0% of the judged TTIs fit" in words and "5% short" in words and "settle" not in words


def test_a_series_fits_if_the_share_of_its_ttis_does():
    changes = FIXED | {"mobility.ttis": 4, "algorithm.name": "central", "mobility.speed": "0km/h"}
    half, every = (emu.budget(emu.load_scenario("tiny", changes), seeds=1, share=s, jobs=1) for s in (0.5, 1))
    assert every.latency_budget_ns < 500_000 < half.latency_budget_ns


def test_a_series_without_references_is_refused(cli):
    changes = sets(TRACKING | {"mobility.reference_period": 0})
    assert "mobility.reference_period = 0" in cli("budget", "throughput", *changes).refusal
