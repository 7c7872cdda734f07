"""Channel files that are sound but cannot be read, or in which one drop or TTI is flawed."""

import errno
import subprocess
import sys

import h5py
import numpy as np
import pytest
from helpers import DATA, FIXED, case_of, mark_as_mat73, sets

import emu

H = np.load(DATA / "small.npy")
DROPS = FIXED | {"channel.file": "h.npy", "channel.axes": "drop,tp,ue,rx,tx", "algorithm.name": "columns"}
SERIES = DROPS | {"channel.axes": "time,tp,ue,rx,tx", "compute.time": "1us", "x2.latency": "1us"}


def save(count, place=None, value=0):
    stacked = np.stack([H * (1 + k / 10) for k in range(count)])
    if place is not None:
        stacked[place] = value
    np.save("h.npy", stacked)


@pytest.mark.parametrize("drop", [1, 4])
def test_a_sweep_goes_on_past_a_flawed_drop(cli, drop):
    save(5, (drop - 1, 1, 2, 0, 0), np.nan)
    reply = cli("sweep", *sets(DROPS), "--vary=x2.latency=0us,5us", "--jobs=1", "--json")
    assert [(each["drops"], each["channels"], each["failed"]) for each in reply.json["points"]] == [
        (5, 5, 1)
    ] * 2
    for run in emu.query("SELECT id, seed, failure FROM runs WHERE verdict = 'failed'"):
        assert run["seed"] == drop
        assert f"drop {drop} of" in run["failure"] and "from TP 1 to UE 2" in run["failure"]
    assert run["failure"] in reply.err
    assert cli("report", run["id"]).status == 0


def test_resuming_runs_a_drop_that_was_repaired(cli):
    save(3, 1, np.inf)
    command = ("sweep", *sets(DROPS), "--jobs=1", "--json")
    assert cli(*command).json["points"][0]["failed"] == 1
    save(3)
    again = cli(*command).json
    assert (again["sweep_id"], again["points"][0]["failed"], again["points"][0]["channels"]) == (1, 0, 3)


def test_a_file_without_a_usable_drop_is_refused(cli):
    save(3, ..., np.nan)
    assert "drop 1 of" in cli("sweep", *sets(DROPS), "--jobs=1").refusal


@pytest.mark.parametrize("drop", [1, 3])
def test_a_budget_counts_a_flawed_drop_as_failed(cli, drop):
    save(3, drop - 1, np.nan)
    found = cli("budget", *sets(DROPS), "--share=0.6", "--jobs=1", "--json").json
    assert (found["drops"], found["channels"], found["failed"]) == (3, 3, 1)
    assert f"drop {drop} of" in found["failure"]


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e60])
def test_a_flawed_entry_is_located(cli, value):
    whole = np.tile(H, (2, 4, 1, 1, 1, 1))
    whole[1, 3, 1, 2] = value
    np.save("h.npy", whole)
    refusal = cli("run", *sets(DROPS | {"channel.axes": "drop,time,tp,ue,rx,tx"}), "--seed=2").refusal
    assert "drop 2 of" in refusal and "in TTI 3, from TP 1 to UE 2" in refusal


@pytest.mark.parametrize(
    ("changes", "place", "words"),
    [
        (SERIES, 0, "In TTI 0, the channel is zero, so there is nothing to transmit until TTI 1"),
        (SERIES, slice(2), "In TTIs 0 to 1, the channel is zero"),
        (SERIES | {"mobility.ttis": 1}, 0, "In TTI 0, the channel is zero. Raise mobility.ttis"),
        (SERIES, ..., "Every entry of the channel is zero"),
        (DROPS | {"seed": 2}, 1, "Every entry of drop 2 is zero"),
    ],
)
def test_what_is_zero_is_named(cli, changes, place, words):
    save(3, place)
    reply = cli("run", *sets(changes), "--json")
    assert words in reply.json["diagnosis"] and words in reply.err


@pytest.mark.parametrize("name", ["columns", "proximal"])
def test_a_series_that_starts_with_a_zero_tti_goes_on_and_is_counted(cli, name):
    save(3, 0)
    gains = (np.abs(H) ** 2).mean(axis=(2, 3)) * (0 + 1.1**2 + 1.2**2) / 3 / 10**-3.3
    assert case_of(SERIES).state.plan.gains == pytest.approx(gains)
    changes = SERIES | {"algorithm.name": name}
    (point,) = cli("sweep", *sets(changes), "--seeds=1", "--jobs=1", "--json").json["points"]
    ttis = emu.query("SELECT verdict, throughput_bps_hz AS rate FROM ttis ORDER BY tti")
    assert [tti["verdict"] for tti in ttis] == ["idle", "fits", "fits"]
    mean = pytest.approx(np.mean([tti["rate"] for tti in ttis]))
    assert (point["tti_fit_share"], point["throughput"]["bps_hz"]) == (1, mean)
    assert emu.query("SELECT throughput_bps_hz AS rate FROM point_summary") == [{"rate": mean}]
    assert "Every drop is idle" not in cli("sweeps", 1).out
    assert cli("report", "--sweep=1").status == 0


def test_a_locked_file_is_not_called_damaged(cli, monkeypatch):
    monkeypatch.delenv("HDF5_USE_FILE_LOCKING", raising=False)
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file["h"] = np.abs(H).T
    mark_as_mat73("h.mat")
    command = ("inspect", "h.mat", "--set=channel.axes=tp,ue,rx,tx")
    hold = "import h5py; file = h5py.File('h.mat', 'r+'); print(flush=True); input(); file.close()"
    with subprocess.Popen(
        [sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as writer:
        writer.stdout.readline()
        reply = cli(*command)
        writer.communicate(b"\n")
    assert "is locked by another program" in reply.refusal
    assert cli(*command).status == 0


@pytest.mark.parametrize(
    ("error", "words"),
    [
        (OSError(errno.EACCES, ""), "get permission"),
        (OSError(errno.EIO, ""), "copy it to a local disk"),
        (OSError(errno.ENOLCK, "unable to lock file"), "HDF5_USE_FILE_LOCKING"),
        (MemoryError(), "not enough memory"),
    ],
)
def test_other_obstacles_are_not_called_damage(cli, monkeypatch, error, words):
    def refuse(*_, **__):
        raise error

    save(1)
    monkeypatch.setattr(np, "load", refuse)
    refusal = cli("run", *sets(DROPS)).refusal
    assert words in refusal and "damaged" not in refusal
