"""Draw the pictures of docs/imaging.md and docs/captures.md from simulated scenes."""

import argparse
import io
import sys
import tempfile
from pathlib import Path

import numpy as np
import PIL.Image
from matplotlib.figure import Figure

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from c2nlos.captures.load import CaptureOptions, load_preview
from c2nlos.imaging.first_look import look_figure
from c2nlos.imaging.image import ImageOptions, make_image
from c2nlos.imaging.pictures import show
from c2nlos.imaging.recording import load_for_imaging
from c2nlos.imaging.results import Image
from c2nlos.imaging.volume import VolumeOptions, make_volume
from support.truth.hidden_scenes import dimmed, front, grid, letter, record_letter, sinogram

CENTRE_M = (0.05, 0.03, 0.9)

Pictures = dict[str, Image]


def methods() -> Pictures:
    with tempfile.TemporaryDirectory() as folder:
        source = load_for_imaging(record_letter(folder, CENTRE_M))
    return {
        "poisson": make_image(source),
        "linear": make_image(source, ImageOptions("linear")),
        "radon": make_image(source, ImageOptions("radon")),
        "radon --ram-lak": make_image(source, ImageOptions("radon", ram_lak=True)),
    }


def motion() -> Pictures:
    with tempfile.TemporaryDirectory() as folder:
        recording = record_letter(folder, CENTRE_M, (0.4, 0.0, 0.3))
        summed = load_for_imaging(recording, moving=False)
        return {
            "--still": make_image(summed, ImageOptions(depth_m=0.9)),
            "following the track": make_image(load_for_imaging(recording)),
        }


def volumes() -> Pictures:
    points = np.vstack([letter((0.17, -0.1, 0.65)), letter((-0.2, 0.12, 1.25))])
    circle = sinogram(points, angles=360, photons=2e6, ambient=0.5, falloff=2)
    whole = grid(points, 1.0, 64, 0.0048, 420, photons=2e7, falloff=2)
    return {
        "admm (circle)": front(make_volume(circle)),
        "admm --plain (circle)": front(make_volume(circle, VolumeOptions(plain=True))),
        "phasor (grid)": front(make_volume(whole, VolumeOptions("phasor"))),
        "lct (grid)": front(make_volume(whole, VolumeOptions("lct"))),
        "fk (grid)": front(make_volume(whole, VolumeOptions("fk"))),
    }


def limits() -> Pictures:
    def seen(centre_m: tuple[float, float, float], radius_m: float, photons: float) -> Image:
        source = sinogram(letter(centre_m), radius_m, far_m=3.6, photons=photons, ambient=1)
        return make_image(source, ImageOptions(depth_m=centre_m[2]))

    return {
        "outside the circle": seen((0.9, 0.0, 0.9), 0.5, 1e5),
        "3 m away, radius 0.15 m": seen((0.05, 0.03, 3.0), 0.15, 1e5),
        "radius 0.1 m": seen(CENTRE_M, 0.1, 1e5),
        "2,000 photons": seen(CENTRE_M, 0.5, 2e3),
    }


def draw(pictures: Pictures, path: Path) -> None:
    figure = Figure(figsize=(2.7 * len(pictures), 2.7), dpi=85, layout="constrained")
    panels = figure.subplots(1, len(pictures))
    for axes, (title, image) in zip(panels, pictures.items(), strict=True):
        show(axes, image.values, ("x", image.x_m), ("y", image.y_m))
        axes.set_title(title, fontsize="medium")
    write(figure, path)


def first_look() -> Figure:
    whole = dimmed(grid(letter(CENTRE_M, 0.5), 0.9, 32, 0.0048, 400), 200, 300)
    with tempfile.TemporaryDirectory() as folder:
        np.save(file := Path(folder) / "mine.npy", whole.values.transpose(1, 0, 2))
        figure = look_figure(load_preview(file, CaptureOptions(bin_ps=32, size_m=0.9)), "mine.mat")
    figure.set_dpi(80)
    return figure


def write(figure: Figure, path: Path) -> None:
    figure.savefig(drawn := io.BytesIO(), dpi=figure.dpi)
    PIL.Image.open(drawn).convert("RGB").quantize(128).save(path, optimize=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    images = Path(__file__).parents[1] / "docs/images"
    parser.add_argument("folder", nargs="?", type=Path, default=images)
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for scene in (methods, motion, volumes, limits):
        draw(scene(), folder / f"imaging-{scene.__name__}.png")
    write(first_look(), folder / "captures-look.png")


if __name__ == "__main__":
    main()
