import json

import numpy as np
import pytest
from helpers import FIXED, link_rates, received, score

import emu
from emu.problems.recovery import make_recovery, recover


def covariances_of(precoders):
    return precoders @ precoders.conj().swapaxes(-1, -2)


def recovered(rank, streams, candidates, slack=0.0):
    rng = np.random.default_rng(rank)
    channel, factor = rng.normal(size=(5, 2, 4, 2)) @ [1, 1j], rng.normal(size=(5, 4, rank, 2)) @ [1, 1j]
    work = make_recovery(channel.conj().swapaxes(1, 2) @ channel, 0.1, streams, candidates, rng)
    work.covariances[:], work.slack[:] = covariances_of(factor) / 100, slack
    recover(work)
    return channel[None], work.covariances[None], covariances_of(work.precoders)[None]


@pytest.mark.parametrize(("rank", "streams"), [(1, 1), (1, 3), (2, 2), (4, 4)])
def test_low_rank_is_factored_exactly(rank, streams):
    _, wanted, made = recovered(rank, streams, 10)
    assert made == pytest.approx(wanted, abs=1e-10)


@pytest.mark.parametrize("streams", [1, 2, 3])
def test_higher_rank_stays_within_its_limits_and_gains_from_randomising(streams):
    channel, wanted, made = recovered(4, streams, 300, slack=0.5)
    assert (received(channel, made) <= received(channel, wanted) + 0.5 * (1 - np.eye(5)) + 1e-9).all()
    assert (np.einsum("qiaa->qi", made).real <= np.einsum("qiaa->qi", wanted).real + 1e-12).all()
    assert score(channel, made, 0.1)[0] > score(channel, recovered(4, streams, 0, slack=0.5)[2], 0.1)[0]


@pytest.mark.parametrize("streams", [1, 2, 4])
def test_reported_service_is_that_of_the_saved_precoders(cli, streams):
    run = cli(
        "run", "--json", "--save=out.npz", f"--set=problem.streams={streams}", "--set=compute.model=fixed"
    ).json
    with np.load("out.npz") as saved:
        channel, precoders = saved["H"], saved["F"]
    assert precoders.shape == (7, 21, 4, streams)
    made = covariances_of(precoders)
    rates, serving = link_rates(channel, made), precoders.any(axis=(2, 3))
    objective, leakage = score(channel, made, 2.5e-4)
    assert (run["precoder_objective"], run["sum_rate_bps_hz"]) == pytest.approx((objective, rates.sum()))
    assert run["precoder_worst_leakage_ratio"] == pytest.approx(leakage / 1e-4)
    assert leakage <= 1e-4 * 10**0.1
    assert (run["serving_links"], run["unserved_ues"]) == (serving.sum(), (~serving.any(axis=0)).sum())
    assert run["recovery_ns"] == 50_000

    for link in emu.query("SELECT * FROM serving_links"):
        assert np.array(json.loads(link["precoder"])) @ [1, 1j] == pytest.approx(
            precoders[link["tp"], link["ue"]]
        )
    loads = [row["fronthaul_load_bps_hz"] for row in emu.query("SELECT * FROM tp_results")]
    assert loads == pytest.approx(rates.sum(axis=1))
    ue_rates = [row["rate_bps_hz"] for row in emu.query("SELECT * FROM ue_results")]
    assert ue_rates == pytest.approx(np.log2(1 + (2**rates - 1).sum(axis=0)))


def test_the_rate_at_the_deadline_is_that_of_the_outputs_then():
    run = emu.run(emu.load_scenario("paper", FIXED | {"problem.streams": 4}))
    assert run.deadline_sum_rate_bps_hz == pytest.approx(
        link_rates(run.arrays["H"], run.arrays["Q_deadline"]).sum(), rel=5e-3
    )
    early = emu.run(emu.load_scenario("paper", FIXED | {"deadline.tti": "10us"}))
    assert (early.deadline_sum_rate_bps_hz, early.deadline_unserved_ues) == (0, 21)
