import io
import pickle
import re
import sys
import zipfile

import h5py
import numpy as np
import pytest
from helpers import DATA, FIXED, case_of, mark_as_mat73, sets
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import emu

H = np.load(DATA / "small.npy")


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def save_mat73(path, **arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            stored = array.T
            if np.iscomplexobj(array):
                stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
            file.create_dataset(name, data=stored, compression="gzip").attrs["MATLAB_class"] = b"double"
    mark_as_mat73(path)


WRITERS = {
    "h.npy": np.save,
    "h.npz": lambda path, array: np.savez_compressed(path, h=array, carrier=3.5e9),
    "v5.mat": lambda path, array: savemat(path, {"h": array, "note": "text", "n": 3}, do_compression=True),
    "v73.mat": lambda path, array: save_mat73(path, h=array),
}


def channel(file, **keys):
    return case_of({"channel": {"file": file, **keys}}).state.channel[:, 0]


def refusal(file, **keys):
    with pytest.raises(emu.InputError) as caught:
        channel(file, **keys)
    return str(caught.value)


@pytest.mark.parametrize("name", WRITERS)
@given(order=st.permutations(range(5)), snapshot=st.integers(0, 1), kind=st.sampled_from("DFdf"))
def test_any_format_and_axis_order_gives_the_same_channel(tmp_path_factory, name, order, snapshot, kind):
    path, names = tmp_path_factory.mktemp("h") / name, ["tp", "ue", "rx", "tx", "snapshot"]
    full = np.stack([H, 2 * H[::-1]], axis=-1)
    full = (full if kind.isupper() else full.real).astype(kind)
    WRITERS[name](path, full.transpose(order))
    read = channel(path, axes=[names[axis] for axis in order], snapshot=snapshot, gain=0.5)
    assert np.array_equal(read, 0.5 * full[..., snapshot])


def test_two_axes_index_the_ue_and_a_number_picks_an_index():
    np.save("h.npy", np.stack([0 * H, H]).reshape(2, 3, 2, 3, 2))
    assert np.array_equal(channel("h.npy", axes="1,tp,ue,ue,tx"), H)


@pytest.mark.parametrize("name", ["v5.mat", "v73.mat"])
def test_matlab_drops_trailing_axes(name):
    WRITERS[name](name, H[0].transpose(1, 2, 0))
    assert np.array_equal(channel(name, axes="rx,tx,ue,tp,snapshot"), H[:1])


def test_an_axis_order_is_assumed_only_where_it_is_known(cli):
    for name, write in WRITERS.items():
        write(name, H)
    assert np.array_equal(channel("h.npy"), H)
    assert all("channel.axes" in refusal(name) for name in ("h.npz", "v5.mat", "v73.mat"))
    saved = cli("solve", "tiny", "--save=out.npz", "--json").json
    assert cli("solve", "tiny", "--set=channel.file=out.npz", "--json").json == saved


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "channel.variable"),
        ({"variable": "c"}, "no 'c'"),
        ({"variable": "a", "axes": "tp,ue,tx"}, "names 3 axes"),
        ({"variable": "a", "axes": "tp,ue,rx,antenna"}, "subcarrier, snapshot"),
        ({"variable": "a", "axes": "snapshot,ue,rx,tx"}, "channel.snapshot=0:2:1"),
        ({"variable": "a", "axes": "snapshot,ue,rx,tx", "snapshot": 3}, "from 0 to 2"),
        ({"variable": "a", "axes": "tp,ue,rx,tx", "subcarrier": 0}, "no subcarrier axis"),
    ],
)
def test_wrong_choices_get_the_fix(keys, words):
    np.savez("h.npz", a=H, b=H)
    assert words in refusal("h.npz", **keys)


@pytest.mark.parametrize("name", WRITERS)
@given(share=st.floats(0, 0.6))
def test_a_truncated_file_is_refused(tmp_path_factory, name, share):
    path = tmp_path_factory.mktemp("h") / name
    WRITERS[name](path, H)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    assert name in refusal(path, axes="tp,ue,rx,tx")


def test_a_wrong_type_code_in_a_mat_file_is_refused(tmp_path):
    savemat("h.mat", {"about": {"n": 3, "note": "text"}, "h": H, "cells": np.array([H, "text"], object)})
    assert np.array_equal(channel("h.mat", axes="tp,ue,rx,tx"), H)
    content = bytearray((tmp_path / "h.mat").read_bytes())
    content[content.index(H.real.tobytes("F")) - 8] = 200
    (tmp_path / "h.mat").write_bytes(content)
    assert "damaged" in refusal("h.mat", axes="tp,ue,rx,tx")


def test_what_is_no_array_of_finite_numbers_is_refused(tmp_path):
    np.save("objects.npy", np.array([{}], object))
    np.savez("objects.npz", h=np.array([{}], object))
    (tmp_path / "pickle.npy").write_bytes(pickle.dumps(H))
    assert all(
        "pickle" in refusal(name).rpartition(".np")[2]
        for name in ("objects.npy", "objects.npz", "pickle.npy")
    )
    savemat("cells.mat", {"h": np.array([H, "text"], object)})
    assert "cell" in refusal("cells.mat").rpartition(".mat")[2]
    for bad, words in ((np.nan, "TP 1 to UE 4"), (np.inf, "TP 1 to UE 4"), (1e200, "channel.gain")):
        spoilt = H.copy()
        spoilt[1, 4] = bad
        np.save("h.npy", spoilt)
        assert words in refusal("h.npy")


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        ((501, 1, 1, 1, 1), "501 TPs"),
        ((1, 2001, 1, 1, 1), "2,001 UEs"),
        ((1, 1, 1, 257, 1), "257 transmit"),
        ((2, 0, 1, 1, 1), "0 UEs"),
        ((500, 2000, 256, 256, 1), "entries allowed"),
        ((2, 2, 2, 2, 10**9), "read whole"),
    ],
)
def test_a_declared_shape_is_refused_before_any_entry_is_read(shape, words):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<c16", "fortran_order": False, "shape": shape})
    with zipfile.ZipFile("h.npz", "w") as archive:
        archive.writestr("h.npy", header.getvalue())
    assert words in refusal("h.npz", axes="tp,ue,rx,tx,0")


def test_only_the_chosen_part_of_a_huge_hdf5_array_is_read(monkeypatch):
    with h5py.File("h.mat", "w", userblock_size=512) as file:
        file.create_dataset("h", (10**9, 2, 1, 6, 3), "f8", chunks=(1, 2, 1, 6, 3))[77] = H.real.T
    mark_as_mat73("h.mat")
    assert np.array_equal(channel("h.mat", axes="tp,ue,rx,tx,snapshot", snapshot=77), H.real)
    monkeypatch.setitem(sys.modules, "h5py", None)
    assert "pip install h5py" in refusal("h.mat")


def test_degenerate_channels_get_the_right_answer():
    def run(array):
        np.save("h.npy", array)
        return emu.run(emu.load_scenario("paper", {"channel.file": "h.npy", "problem.alpha": 0, **FIXED}))

    assert run(0 * H).verdict == "idle"
    assert run(H[:, :1]).reference_objective == pytest.approx(np.sum(np.abs(H[:, 0]) ** 2), rel=1e-4)
    # Each twin's signal is the other's leakage.
    assert run(H[:, [0, 0]]).reference_objective == pytest.approx(2e-4, rel=1e-4)
    alone = run(H[:1])
    assert alone.settled_ns is not None
    assert alone.objective >= 0.95 * alone.reference_objective > 0


def test_a_channel_normalised_to_the_noise_is_given_the_gain_that_undoes_that(caplog):
    np.save("h.npy", H / 10**-1.65)
    emu.solve(emu.load_scenario("paper", {"channel.file": "h.npy"}))
    _, message = caplog.messages
    assert "dB above" in message
    gain = re.search(r"channel.gain = ([^;]+)", message)[1]
    assert channel("h.npy", gain=gain) == pytest.approx(H, rel=1e-3)


def test_a_sweep_ranges_over_snapshots_and_warns_once(cli):
    np.save("h.npy", np.stack([H, 2 * H, 3 * H]) / 1e3)
    changes = {"channel.file": "h.npy", "channel.axes": "snapshot,tp,ue,rx,tx", "problem.alpha": 0}
    reply = cli("sweep", *sets(changes), "--vary=channel.snapshot=0:2:1", "--seeds=1", "--jobs=1")
    assert reply.err.count("real powers") == 1
    found = [row["o"] for row in emu.query("SELECT reference_objective AS o FROM runs ORDER BY point_id")]
    assert np.divide(found, found[0]) == pytest.approx([1, 4, 9], rel=1e-3)
