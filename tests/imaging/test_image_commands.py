"""The files that `image` and `volume` write, and the options that they refuse."""

import matplotlib.image
import numpy as np
import pytest
import scipy.io
from matplotlib.backends.backend_agg import FigureCanvasAgg

from c2nlos.imaging.pictures import image_figure, volume_figure
from c2nlos.imaging.results import Image, Volume
from support import capture_files as files


@pytest.mark.parametrize(
    ("command", "options", "axes"),
    [("image", ("--depth", 0.8, "--pixels", 32), "yx"), ("volume", ("--method", "FK"), "zyx")],
)
def test_every_format_holds_the_result(command, options, axes, cli, tmp_path):
    file = files.ahn(tmp_path / "$^^bad$ [red] 字.mat")
    outs = [part for end in ("npz", "MAT", "png") for part in ("--out", tmp_path / f"a.{end}")]
    code, output, messages = cli(command, file, *options, *outs)
    assert (code, output) == (0, "")
    assert "Wrote" in messages
    assert ("`c2nlos volume" in messages) == (command == "image")
    with np.load(tmp_path / "a.npz") as saved:
        assert saved[command].shape == tuple(len(saved[f"{axis}_m"]) for axis in axes)
        assert command == "volume" or saved["depth_m"] == 0.8
        assert np.array_equal(scipy.io.loadmat(tmp_path / "a.MAT")[command], saved[command])
    assert matplotlib.image.imread(tmp_path / "a.png", "png").std() > 0.1


def test_pictures_are_the_right_way_up():
    x_m, y_m, z_m = np.linspace(0, 0.7, 8), np.linspace(-0.5, 0, 6), np.linspace(1, 1.4, 5)
    values = np.zeros((5, 6, 8), np.float32)
    values[1, 4, 6] = 1
    pictures = [
        (image_figure(Image(values[1], x_m, y_m, 1.1), ""), [(0.6, -0.1)]),
        (volume_figure(Volume(values, x_m, y_m, z_m), ""), [(0.6, -0.1), (0.6, 1.1), (1.1, -0.1)]),
    ]
    for figure, places_m in pictures:
        canvas = FigureCanvasAgg(figure)
        canvas.draw()
        red = np.asarray(canvas.buffer_rgba())[::-1, :, 0]
        for axes, place_m in zip(figure.axes, places_m, strict=False):
            column, row = axes.transData.transform(place_m).astype(int)
            assert red[row, column] > 200
            assert not axes.xaxis_inverted()
            assert axes.yaxis_inverted() == (axes.get_title() == "From above")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("image --out a.jpg", ".png"),
        ("image --depth -1", "--depth"),
        ("image --depth nan", "--depth"),
        ("image --pixels 100000", "--pixels"),
        ("image --tilt 45 0", "--tilt"),
        ("image --ram-lak", "need --method radon"),
        ("image --method radon --sphere big", "a number or `mean`"),
        ("image --method radon --sphere 1 --depth 1", "one of them"),
        ("image --moving", "needs a recording"),
        ("volume --method lct", "needs a full grid"),
        ("volume --method fk --iterations 5", "no use for --iterations"),
        ("volume --pixels 5000", "--pixels"),
        ("volume --near 2 --far 1", "less than --far"),
        ("volume --method lct --wavelength 0.1", "no use for --wavelength"),
        ("volume --method phasor --wavelength 100", "--wavelength"),
        ("volume --wavelength 0.1 --plain", "no use for --wavelength"),
        ("volume --method fk --width 1", "no use for --width"),
        ("image --method phasor --object 2", "every object at once"),
        ("info", ".png"),
        ("volume --far 0.3", "No hidden object"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(arguments, cause, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    command, *options = arguments.split()
    code, _, messages = cli(command, files.ytal(tmp_path / "f.h5"), *options, "--out", "b.npz")
    assert code == 2
    assert cause in messages
    assert [path.name for path in tmp_path.iterdir()] == ["f.h5"]
