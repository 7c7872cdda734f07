import numpy as np
import pytest
from helpers import FIXED, case_of, channels_of, score, sets
from scipy.special import j0

import emu
from emu.channels.layout import distances
from emu.channels.paper import draw_amplitudes
from emu.progress import progress_shown_by
from emu.random_streams import Purpose, stream


def test_fading_has_the_correlation_of_clarkes_model():
    case = case_of({"network.ues_per_tp": 60, "mobility.speed": "30km/h"})
    channels = channels_of(case, 12)
    assert np.array_equal(channels[0], case.state.channel[:, 0])
    amplitudes = draw_amplitudes(
        distances(case.deployment.sites, case.deployment.source.ues), 4, stream(1, Purpose.CHANNEL)
    )
    fading = np.array(channels) / amplitudes
    doppler = 30 / 3.6 * 2.5e9 / 299_792_458
    for start in (0, 3):
        measured = [np.mean(fading[start + lag] * fading[start].conj()) for lag in range(9)]
        assert measured == pytest.approx(j0(2 * np.pi * doppler * 1e-3 * np.arange(9)), abs=0.03)


def series(source, changes):
    run = emu.run(emu.load_scenario(source, FIXED | changes), db="runs.db")
    return run, emu.query("SELECT * FROM ttis WHERE run_id = ? ORDER BY tti", [run.run_id])


def test_a_solve_that_fits_starts_anew_in_every_tti(cli):
    run, rows = series("realtime", {"mobility.ttis": 6})
    assert [(row["solved_in"], row["verdict"]) for row in rows] == [(k, "fits") for k in range(6)]
    assert len({row["reference_objective"] for row in rows}) == 6
    assert (run.ttis, run.tti_fit_share) == (6, 1)
    assert run.mean_sum_rate_bps_hz == pytest.approx(np.mean([row["sum_rate_bps_hz"] for row in rows]))
    assert "6 TTIs in a row" in cli("show", 1).out


def test_a_stale_output_is_scored_on_the_current_channel(cli):
    changes = {"algorithm.name": "central", "x2.latency": "1.2ms", "mobility.speed": "60km/h"}
    _, rows = series("paper", changes | {"mobility.ttis": 5})
    assert [row["solved_in"] for row in rows] == [0, 0, 0, 3, 3]
    assert (rows[0]["sum_rate_bps_hz"], rows[2]["verdict"]) == (0, "misses")
    design = emu.run(emu.load_scenario("paper", changes)).arrays["Q"]
    third = channels_of(case_of(changes), 3)[2]
    objective, leakage = score(third, design, 2.5e-4)
    assert (rows[2]["objective"], rows[2]["worst_leakage_ratio"]) == pytest.approx(
        (objective, leakage / 1e-4)
    )


def test_dual_gains_from_warm_starts_on_a_still_channel(cli):
    changes = {"mobility.ttis": 24, "mobility.speed": "0km/h", "mobility.max_span": 2}
    warm, cold = (series("paper", changes | {"mobility.warm_start": start})[1] for start in (True, False))
    assert len({round(row["objective"], 12) for row in cold}) == 2
    assert warm[-2]["worst_leakage_ratio"] < 2 < cold[-2]["worst_leakage_ratio"]


def test_columns_gains_from_warm_starts_on_a_still_channel(cli):
    changes = {"mobility.ttis": 2, "mobility.speed": "0km/h", "algorithm.lookahead": 0, "deadline.tti": "5ms"}
    warm, cold = (series("realtime", changes | {"mobility.warm_start": start})[1] for start in (True, False))
    assert warm[1]["rounds"] < cold[1]["rounds"] == cold[0]["rounds"]


@pytest.mark.parametrize("source", ["paper", "realtime"])
def test_a_series_replays(cli, source):
    run = cli("run", source, "--json", *sets({"mobility.ttis": 6, "x2.loss": 0.02})).json
    assert cli("replay", 1, "--json").json == run


def test_check_and_sweeps_count_all_ttis(cli):
    changes = sets(
        FIXED
        | {"mobility.ttis": 4, "mobility.max_span": 2, "deadline.gap": 1, "deadline.leakage_excess": "0.01dB"}
    )
    changes += ["--set=algorithm.name=columns", "--set=x2.latency=2ms"]
    sweep = cli(
        "sweep", "--vary=mobility.speed=0km/h,300km/h", "--seeds=1", "--jobs=1", "--json", *changes
    ).json
    still, fast = (point["tti_fit_share"] for point in sweep["points"])
    assert still == 1 > fast
    assert cli("run", "--check", "--set=mobility.speed=0km/h", *changes).status == 0
    assert cli("run", "--check", "--set=mobility.speed=300km/h", *changes).status == 3


@pytest.mark.parametrize("topology", ["dedicated", "switch"])
@pytest.mark.parametrize("chance", [{"x2.loss": 0.02, "x2.timeout": "300us"}, {"x2.jitter": "50us"}], ids=str)
def test_each_solve_draws_its_own_losses_and_jitter(cli, topology, chance):
    alike = {
        "mobility.ttis": 8,
        "mobility.speed": "0km/h",
        "mobility.warm_start": False,
        "deadline.tti": "20ms",
    }
    alike["transport.topology"] = topology
    assert len({row["settled_ns"] for row in series("realtime", alike)[1]}) == 1
    assert len({row["settled_ns"] for row in series("realtime", alike | chance)[1]}) > 4


def test_a_series_shows_its_ttis_and_the_time_left():
    lines = []
    with progress_shown_by(lines.append):
        emu.run(emu.load_scenario("throughput", FIXED | {"mobility.ttis": 3}))
    later = lines[next(k for k, line in enumerate(lines) if "TTIs" in line) :]
    assert list(dict.fromkeys(line.partition(",")[0] for line in later)) == [
        f"{k} of 3 TTIs" for k in (1, 2, 3)
    ]
    assert later[-1].endswith("0:00:00 left")
