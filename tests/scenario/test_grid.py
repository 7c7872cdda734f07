import pytest
from hypothesis import given
from hypothesis import strategies as st

import emu
from emu.preflight.inputs import Files
from emu.scenario.files import builtin_scenarios
from emu.scenario.grid import read_axis, read_declaration
from emu.scenario.keys import value_of
from emu.study.grid_points import plan_sweep


def values(key, text):
    return [value_of(emu.load_scenario("tiny", {key: value}), key) for value in read_axis(key, text)]


@pytest.mark.parametrize(
    ("key", "text", "expected"),
    [
        ("deadline.tti", "1ms:4ms:0.2ms", list(range(1_000_000, 4_000_001, 200_000))),
        ("x2.latency", "0us:1ms:400us, 5ms", [0, 400_000, 800_000, 5_000_000]),
        ("x2.loss", "0.3:0:-0.1", [0.3, 0.2, 0.1, 0]),
        ("problem.max_power", "20dBm:40dBm:10dB", [0.1, 1, 10]),
        ("compute.scale", "1,[1,2,3]", [1, (1, 2, 3)]),
        ("x2.topology", "full, 2nn", ["full", "2nn"]),
        ("deadline.tti", "nr-mu0,nr-mu1,nr-mu6", [1_000_000, 500_000, 15_625]),
    ],
)
def test_lists_and_ranges(key, text, expected):
    assert values(key, text) == expected


@given(st.integers(0, 999), st.integers(1, 999), st.integers(0, 40))
def test_a_range_always_includes_its_end(first, step, steps):
    text = f"{first / 1000}ms:{(first + step * steps) / 1000}ms:{step}us"
    assert values("x2.latency", text) == [1000 * (first + step * k) for k in range(steps + 1)]


@given(st.text('0123456789.:,-e usm[]"', max_size=14), st.sampled_from(["x2.latency", "x2.loss"]))
def test_any_range_text_is_read_or_refused(text, key):
    try:
        assert 0 < len(read_axis(key, text)) <= 300_000
    except emu.InputError as error:
        assert key in str(error) or "brackets" in str(error)


@pytest.mark.parametrize(
    ("vary", "words"),
    [
        ("x2.latency=0:100:25", "needs a unit"),
        ("x2.latency=0us:100us", "FROM:TO:STEP"),
        ("x2.latency=0us:100us:0us", "STEP"),
        ("x2.latency=0s:10s:1ns", "points"),
        ("x2.loss=0:2:1", "from 0 to 1"),
        ("x2.latency=", "no values"),
        ("x2.preset=isdn", "oran-25"),
        ("seed=1,2", "--seeds"),
        ("algorithm.name=dual,duel", "duel"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_runs(cli, tmp_path, vary, words):
    assert words in cli("sweep", "tiny", "--vary", vary).refusal
    assert not list(tmp_path.iterdir())


def test_a_preset_sets_the_link_unless_a_key_stands_beside_it():
    x2 = emu.load_scenario("paper", {"x2.preset": "wireless"}).x2
    assert (x2.latency, x2.bandwidth) == (5_000_000, 10**8)
    assert emu.load_scenario("paper", {"x2.latency": "7ms", "x2.preset": "wireless"}).x2.latency == 7_000_000


def test_builtin_sweeps_are_sound():
    sizes = {
        name: len(plan_sweep(emu.load_scenario(name), read_declaration(name).vary, Files()).points)
        for name in builtin_scenarios()
    }
    assert (sizes["paper"], sizes["latency"], sizes["backhaul"]) == (1, 20, 25)
