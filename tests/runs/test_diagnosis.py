"""Runs that are idle or never settle say why, and their advice works."""

import re
import shlex

import numpy as np
import pytest
from helpers import DATA, FIXED, sets

import emu

PAPER = FIXED | {"channel.file": DATA / "paper-0.npy"}


def run_of(changes, source="paper"):
    return emu.run(emu.load_scenario(source, changes))


def test_an_idle_run_names_the_alpha_below_which_it_would_not_be():
    run = run_of(PAPER | {"problem.alpha": 1})
    threshold = float(re.search(r"problem.alpha = 1 outweighs .*, ([\d.e-]+)\. ", run.diagnosis)[1])
    solved = [
        emu.solve(emu.load_scenario("paper", PAPER | {"problem.alpha": f * threshold})) for f in (0.9, 1.1)
    ]
    assert [(each.reference_objective > 0, each.diagnosis is None) for each in solved] == [
        (True, True),
        (False, False),
    ]


def test_physical_gains_are_sent_to_real_powers_and_never_to_a_gain(cli):
    np.save("h.npy", np.load(DATA / "standard" / "umi.npy")[0])
    idle = cli("run", "--set=channel.file=h.npy")
    assert "Idle" in idle.out
    assert "problem.alpha" in idle.out
    without_alpha = cli("run", *sets({"channel.file": "h.npy", "problem.alpha": 0}))
    assert "nothing to agree on" in without_alpha.err
    assert "channel.gain" not in idle.out + idle.err + without_alpha.err
    followed = cli(*shlex.split(re.search(r"'emu (run umi .*?)'", idle.out)[1]), "--json")
    assert followed.json["reference_objective"] == pytest.approx(9297.484 * 10**-11.5, rel=1e-5, abs=0)
    assert all(
        re.search("^Compiling|taken to have the axes|taken as flat", line)
        for line in followed.err.splitlines()
    )


@pytest.mark.parametrize(
    ("changes", "words", "remedy"),
    [
        ({"algorithm.max_rounds": 5}, "max_rounds = 5", {"algorithm.max_rounds": 1000}),
        (
            {"algorithm.schedule": "async", "x2.latency": "20ms"},
            "algorithm.schedule = bounded",
            {"algorithm.schedule": "bounded"},
        ),
        ({"x2.loss": 0.05, "x2.max_retries": 0}, "Raise x2.max_retries", {"x2.max_retries": 200}),
        ({"problem.max_power": "1kW"}, "proximal or columns", {"algorithm.name": "columns"}),
        ({"algorithm.name": "local"}, "baseline", {"algorithm.name": "central"}),
        (
            {"algorithm.name": "central", "algorithm.stop_gap": 1},
            "Lower algorithm.stop_gap",
            {"algorithm.stop_gap": 0.05},
        ),
        ({"faults": [{"kind": "crash", "tp": 2, "at": "60us"}]}, "TP 2 crashed", {"faults": "none"}),
    ],
)
def test_an_unconverged_run_says_why_and_what_would_help(changes, words, remedy):
    run, mended = run_of(PAPER | changes), run_of(PAPER | changes | remedy)
    assert run.verdict == "unconverged"
    assert words in run.diagnosis
    assert (mended.settled_ns is not None, mended.diagnosis) == (True, None)


def test_the_diagnosis_is_stored_and_shown(cli):
    said = cli("run", "--set=algorithm.max_rounds=2", "--json").json["diagnosis"]
    assert said in cli("show", 1).out
    assert emu.query("SELECT diagnosis FROM runs") == [{"diagnosis": said}]
