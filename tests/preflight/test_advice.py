import re

import pytest
from helpers import case_of

import emu
from emu.preflight import size
from emu.preflight.checks import check

LARGE = {"network.tps": 37, "network.ues_per_tp": 10}


def refusal(changes, source):
    with pytest.raises(emu.InputError, match="GiB") as caught:
        check(case_of(changes, source), with_channel=False)
    return str(caught.value)


@pytest.mark.parametrize(
    ("source", "changes", "gib", "named", "unnamed"),
    [
        (
            "paper",
            LARGE,
            2,
            ["x2.topology = ring", "algorithm.name = columns"],
            ["wmmse", "local", "subbands"],
        ),
        ("throughput", LARGE, 0.001, ["fewer TPs"], ["columns", " set "]),
        (
            "throughput",
            {"mobility.ttis": 10**6, "mobility.tracking": True},
            2,
            ["ttis = 1"],
            ["columns", "ring"],
        ),
    ],
)
def test_the_memory_refusal_names_only_what_helps(monkeypatch, source, changes, gib, named, unnamed):
    monkeypatch.setattr(size, "_memory", lambda: gib * 2**30)
    text = refusal(changes, source)
    assert [words for words in named + unnamed if words in text] == named
    for key, value in re.findall(r"([\w.]+) = ([\w-]+)", text):
        check(case_of(changes | {key: value}, source), with_channel=False)


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"network.tps": 12}, True),
        ({"network.tps": 12, "network.wrap_around": True}, True),
        ({"network.tps": 12, "network.sectors": 3}, True),
        ({"network.tps": 12, "network.wrap_around": False}, False),
        ({"network.tps": 21, "network.sectors": 3}, False),
        ({"network.tps": 19}, False),
    ],
)
def test_a_grid_that_cannot_wrap_around_is_pointed_out(caplog, changes, told):
    check(case_of(changes, "umi"))
    assert ("wrap_around has no effect" in caplog.text) == told
