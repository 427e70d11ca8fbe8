"""A capture that cannot be used gets exit code 2 and a message that names the cause."""

import h5py
import numpy as np
import pytest

from support import capture_files as files
from support.truth import hidden_scenes, tables

CIRCLE = hidden_scenes.circle(0.5, 90)
SPOTS = tables.scattered(20)
SCALE = ("--bin-ps", 32, "--radius", 0.45)


def own(path):
    return files.npy(path, files.own_circle())


def spoiled(value):
    counts = files.own_circle()
    counts[3, 5] = value
    return lambda path: files.npy(path, counts)


def holding(content):
    def write(path):
        path.write_bytes(content)
        return path

    return write


def cut_short(write):
    return lambda path: holding(write(path).read_bytes()[:3000])(path)


def huge(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", (4096, 4096, 4096), np.uint16, chunks=(16, 16, 16))
    return path


def ytal(spots=None, **changes):
    return lambda path: files.ytal(path, spots, **changes)


def table(**changes):
    def write(path):
        arrays = tables.arrays(files.POINT_M, SPOTS, SPOTS) | changes
        return files.npz(path, **{key: each for key, each in arrays.items() if each is not None})

    return write


BAD = {
    "missing": (lambda p: p, (), "Cannot open"),
    "folder": (lambda p: p.parent, (), "folder"),
    "empty": (holding(b""), (), "empty"),
    "text": (holding(b"1,2,3\n" * 99), (), "not a capture"),
    "short mat": (cut_short(files.otoole), (), "cut short"),
    "short hdf5": (cut_short(files.ytal), (), "cut short"),
    "short npy": (cut_short(own), SCALE, "cut short"),
    "pickle": (lambda p: files.npy(p, np.array([{}] * 99)), SCALE, "no numeric array"),
    "complex": (lambda p: files.npy(p, files.own_circle() * 1j), SCALE, "complex"),
    "nan": (spoiled(np.nan), SCALE, "1 NaN"),
    "infinity": (spoiled(np.inf), SCALE, "infinite"),
    "huge": (huge, SCALE, "too large"),
    "no bin width": (own, ("--radius", 0.45), "--bin-ps"),
    "no radius": (own, ("--bin-ps", 32), "--radius"),
    "no size": (lambda p: files.npy(p, files.own_grid()), ("--bin-ps", 32), "--size"),
    "bins in seconds": (own, ("--bin-ps", 32e-12), "picoseconds"),
    "radius in mm": (own, ("--radius", 450), "metres"),
    "two arrays": (lambda p: files.npz(p, a=np.eye(20), b=np.eye(20)), SCALE, "--variable"),
    "no such array": (own, (*SCALE, "--variable", "sig"), "no numeric array `sig`"),
    "no time axis": (lambda p: files.npy(p, np.eye(20)), SCALE, "--axes"),
    "wrong axes": (own, (*SCALE, "--axes", "x,y,t"), "does not fit the axes"),
    "unknown axes": (own, (*SCALE, "--axes", "q,t"), "Name each axis"),
    "few angles": (lambda p: files.npy(p, files.own_circle()[:4]), SCALE, "8 angles"),
    "zero bin a word": (own, (*SCALE, "--zero-bin", "wall"), "a number or `peak`"),
    "zero bin past the end": (own, (*SCALE, "--zero-bin", 9000), "before the wall"),
    "frame of a still": (own, (*SCALE, "--frame", 2), "Lindell"),
    "laser axis": (ytal(H_format=[2]), (), "`H_format` 2"),
    "too few laser spots": (ytal(laser_grid_xyz=CIRCLE[:2]), (), "has 2 spots"),
    "too few spots": (ytal(laser_grid_xyz=CIRCLE[:9], sensor_grid_xyz=CIRCLE[:9]), (), "for 9"),
    "spot of a list": (ytal(), ("--fixed-spot", "0,0"), "states its own"),
    "znlos not confocal": (lambda p: files.znlos(p, isConfocal=0), (), "not confocal"),
    "no delta_t": (ytal(delta_t=h5py.Empty(float)), (), "--bin-ps"),
    "radius of a table": (ytal(CIRCLE[:45]), ("--radius", 0.5), "Leave out --radius"),
    "no detector": (table(detector_m=None), (), "needs `detector_m` too"),
    "no bin_s": (table(bin_s=None), (), "--bin-ps"),
    "spots in mm": (table(laser_m=1000 * SPOTS, detector_m=1000 * SPOTS), (), "in metres"),
    "spots in 2D": (table(laser_m=SPOTS[:, :2]), (), "x, y and z"),
    "start in ns": (table(start_s=2.0), (), "Give seconds"),
    "two starts": (table(start_s=[0, 0]), (), "one for each"),
    "fewer histograms": (table(counts=np.ones((19, 40))), (), "should be 20 points"),
    "another background": (table(background=np.ones((20, 9))), (), "`background` is 20 x 9"),
    "nothing valid": (table(valid=np.zeros((20, 256))), (), "false everywhere"),
    "one wall point": (table(laser_m=SPOTS[[0] * 20], detector_m=SPOTS[0]), (), "at least 3"),
    "no tofgrid": (lambda p: files.lindell(p, tof_name="other.mat"), (), "--tof"),
    "circle outside the grid": (files.ahn, ("--radius", 0.7), "largest circle"),
    "newer": (lambda p: files.npz(p, sinogram=np.eye(20), c2nlos_version=4), (), "Upgrade"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_capture_is_refused_with_its_cause(name, cli, tmp_path):
    write, options, cause = BAD[name]
    out = tmp_path / "out.npz"
    code, _, messages = cli("image", write(tmp_path / "capture"), *options, "--out", out)
    assert code == 2
    assert cause in messages
    assert not out.exists()


def test_an_export_never_replaces_its_source(cli, tmp_path):
    file = files.otoole(tmp_path / "a.mat")
    before = file.read_bytes()
    code, _, messages = cli("export", file, "--out", file)
    assert (code, file.read_bytes()) == (2, before)
    assert "destroy" in messages
