"""Diagrams on disk. The closed forms are those of the fixtures."""

import errno
import math
import os
import subprocess
import sys
import tomllib

import h5py
import numpy as np
import pytest

import foldline as fl
from foldline._formats.records import summary


def assert_same_entries(first, second):
    assert list(first) == list(second)
    for name in first:
        ragged = isinstance(first[name], list)
        for a, b in zip(first[name], second[name], strict=True) if ragged else [(first[name], second[name])]:
            np.testing.assert_array_equal(np.asarray(a), np.asarray(b), err_msg=name, strict=True)


def test_round_trip_is_exact(each_diagram, tmp_path):
    back = fl.load(fl.save(each_diagram, tmp_path / "d.h5"))
    assert summary(back) == summary(each_diagram)
    assert (back.model, back.settings, back.version) == (each_diagram.model, each_diagram.settings, fl.__version__)
    for old, new in zip(each_diagram.branches, back.branches, strict=True):
        assert (old.family, old.ends, old.segments) == (new.family, new.ends, new.segments)
        assert_same_entries(old.records.entries(), new.records.entries())
    for old, new in zip(each_diagram.points(), back.points(), strict=True):
        assert_same_entries(old.record.entries(), new.record.entries())
    for part in ("orbit_diagram", "survey"):
        old, new = getattr(each_diagram, part), getattr(back, part)
        np.testing.assert_equal(old and vars(old), new and vars(new))


def test_plain_h5py_reads_the_documented_layout(hopf_diagram, tmp_path):
    with h5py.File(fl.save(hopf_diagram, tmp_path / "d.h5")) as file:
        assert (file.attrs["format"], file.attrs["format_version"]) == ("foldline-diagram", 3)
        assert list(tomllib.loads(file["model"].asstr()[()])["equations"]) == list(file["states"].asstr()) == ["x", "y"]
        assert file["points/H1"].attrs["kind"] == "hopf"
        np.testing.assert_allclose(sorted(file["points/H1/spectrum"], key=np.imag), [-1j, 1j], atol=1e-9)
        cycles = file["branches/C1"]
        first, last = cycles["profile/offsets"][5:7]
        radii = np.linalg.norm(cycles["profile/values"][first:last], axis=1)
        np.testing.assert_allclose(radii, math.sqrt(cycles["parameters"][5, 0]), rtol=1e-5)
        assert {(row["branch"], row["stability"]) for row in file["edges"]} == {
            (b"E1", b"stable"), (b"E1", b"unstable"), (b"C1", b"stable"),
        }  # fmt: skip


def test_another_process_continues_a_loaded_diagram(hopf_diagram, pulse_diagram, tmp_path):
    paths = [fl.save(hopf_diagram, tmp_path / "a.h5"), fl.save(pulse_diagram, tmp_path / "b.h5")]
    program = (
        "import sys, foldline as fl; hopf, pulse = map(fl.load, sys.argv[1:]);"
        "print(fl.follow(hopf['H1'], {'mu': (-1, 4)}).maximum['x'].max());"
        "print(max(s.state['x'] for s in pulse.at(r=2)))"
    )
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    output = subprocess.check_output([sys.executable, "-c", program, *paths], env=environment, timeout=300)
    # The radius at mu = 4; the Ricker map's fixed point r - 1/2, which is the state before the pulse.
    assert list(map(float, output.split())) == pytest.approx([2, 1.5 * math.exp(0.5)], rel=1e-6)


@pytest.mark.parametrize(
    ("fault", "raised"), [(OSError(errno.ENOSPC, "full"), fl.InputError), (KeyboardInterrupt(), KeyboardInterrupt)]
)
def test_a_failed_write_leaves_the_old_file(hopf_diagram, cusp_diagram, tmp_path, monkeypatch, fault, raised):
    path = fl.save(hopf_diagram, tmp_path / "d.h5")
    before = path.read_bytes()

    def fail(_):
        raise fault

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(raised):
        fl.save(cusp_diagram, path)
    assert path.read_bytes() == before
    assert os.listdir(tmp_path) == ["d.h5"]


def test_a_folder_is_not_replaced(hopf_diagram, tmp_path):
    with pytest.raises(fl.InputError, match="not an ordinary file"):
        fl.save(hopf_diagram, tmp_path)


def shorten_array(file):
    group = file["branches/E1"]
    group["accuracy"] = group.pop("accuracy")[:-1]


def narrow_array(file):
    group = file["branches/E1"]
    group["state"] = group.pop("state")[:, :1]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda file: file.attrs.modify("format_version", 4), "version 4.*upgrade"),
        (lambda file: file.attrs.pop("format"), "other contents"),
        (lambda file: file.pop("points"), "damaged"),
        (lambda file: file.pop("points/H1"), "damaged"),
        (lambda file: file.pop("branches/C1/state"), "damaged.*lacks state"),
        (lambda file: file["branches/E1"].attrs.modify("point_indices", [10**6]), "damaged"),
        (shorten_array, "differ in length"),
        (narrow_array, "damaged"),
    ],
)
def test_edited_files_are_refused(hopf_diagram, tmp_path, edit, message):
    with h5py.File(path := fl.save(hopf_diagram, tmp_path / "d.h5"), "r+") as file:
        edit(file)
    with pytest.raises(fl.InputError, match=rf"d\.h5: .*{message}"):
        fl.load(path)


def test_truncated_foreign_and_missing_files_are_refused(hopf_diagram, tmp_path):
    whole = (path := fl.save(hopf_diagram, tmp_path / "d.h5")).read_bytes()
    for content, message in ((whole[: len(whole) // 2], "damaged"), (b"", "not an HDF5"), (b"x = 1", "not an HDF5")):
        path.write_bytes(content)
        with pytest.raises(fl.InputError, match=message):
            fl.load(path)
    with pytest.raises(fl.InputError, match="no such file"):
        fl.load(tmp_path / "other.h5")


def test_a_flipped_bit_in_a_branch_is_noticed(hopf_diagram, tmp_path):
    content = bytearray((path := fl.save(hopf_diagram, tmp_path / "d.h5")).read_bytes())
    content[content.index(hopf_diagram["C1"].period.tobytes()) + 20] ^= 1
    path.write_bytes(content)
    with pytest.raises(fl.InputError, match="damaged"):
        fl.load(path)
