"""`c2nlos.image` and `c2nlos.volume`."""

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from c2nlos._arguments import File, Progress
from c2nlos._options import takes
from c2nlos._room.empty_room import EmptyRoom
from c2nlos._sources.notes import printing_notes
from c2nlos._sources.opening import open_empty_room, open_source
from c2nlos._sources.source import Source
from c2nlos.api._requests import ImageRequest, VolumeRequest
from c2nlos.errors import InputError
from c2nlos.imaging._choice import circle_will_do, with_method
from c2nlos.imaging._options import ImageOptions, VolumeOptions
from c2nlos.imaging._planes.following import Followed
from c2nlos.imaging.image import make_image
from c2nlos.imaging.recording import light_to_image
from c2nlos.imaging.results import Image, Volume
from c2nlos.imaging.volume import make_volume
from c2nlos.model._grid import Grid
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram

_READ = 0.3  # The share of the progress that reading is given.


@takes(ImageRequest)
@printing_notes()
def image(asked: ImageRequest) -> Image:
    """Make a 2D image of the strongest object, focused automatically."""
    source = open_source(asked.files, asked)
    inputs = source.inputs(asked.background)
    paths = Image.outputs(asked.out, inputs, asked.force)
    reading = _share(asked.progress, 0, _READ)
    light: Sinogram | Grid | Followed
    if asked.moving or (source.kind == "recording" and asked.method != "phasor"):
        file = asked.background
        room = _empty_room(source, source.sinogram(), file) if file else None
        light = light_to_image(source, asked.moving, reading, room)
    else:
        light = _still_light(source, asked, reading)
    options = with_method(asked.part(ImageOptions), light)
    made = make_image(light, options, _share(asked.progress, _READ, 1))
    title = f"{source.title} ({options.method})"
    return made.kept(title, inputs, paths, asked.force, source.provenance(asked))


@takes(VolumeRequest)
@printing_notes()
def volume(asked: VolumeRequest) -> Volume:
    """Recover the hidden scene in 3D, from one circle, a full grid or any other wall points."""
    source = open_source(asked.files, asked)
    inputs = source.inputs(asked.background)
    paths = Volume.outputs(asked.out, inputs, asked.force)
    light = _still_light(source, asked, _share(asked.progress, 0, _READ))
    options = with_method(asked.part(VolumeOptions), light)
    made = make_volume(light, options, _share(asked.progress, _READ, 1))
    title = f"{source.title} ({options.method})"
    return made.kept(title, inputs, paths, asked.force, source.provenance(asked))


def _still_light(
    source: Source, asked: ImageRequest | VolumeRequest, progress: Progress
) -> Sinogram | Grid:
    """Read the wall points that the method calls for, and take out any background."""
    light: Sinogram | Grid
    if asked.method in ("lct", "fk"):
        light = source.grid()
    else:
        light = source.sinogram_or_grid(
            partial(circle_will_do, options=asked, has_background=bool(asked.background)), progress
        )
    if not asked.background:
        return light
    return replace(light, values=_empty_room(source, light, asked.background).thinned(light.values))


def _empty_room(source: Source, light: Sinogram | Grid, file: File) -> EmptyRoom:
    """Read a background file, a recording of the empty room, or a capture of it."""
    room = open_empty_room(source, file)
    if room.kind == "capture" and room.path.is_file():
        empty = room.grid() if isinstance(light, Grid) else _in_same_views(room.sinogram(), light)
        return EmptyRoom.of_capture(light, empty)
    if isinstance(light, Grid):
        raise InputError(f"The background of a grid is a capture of that grid, and {file} is not.")
    background = room.background(like=source.rig_on(light.pattern)).on(light.pattern)
    if misfit := background.misfit(light.pattern):
        raise InputError(misfit.replace(", and is ignored", ""))
    if background.uncaptured:
        raise InputError(background.uncaptured_note)
    return EmptyRoom.of_background(light, background)


def _in_same_views(empty: Sinogram, light: Sinogram) -> Sinogram:
    """Give a table the rows of another, as dead points may be missing from only one of the two."""
    if empty.pattern.array is None or light.pattern.array is None:
        return empty
    rows = KDTree(np.hstack(empty.views.spots_m)).query(np.hstack(light.views.spots_m))[1]
    pattern = ScanPattern(array=empty.views.take(rows))
    return replace(empty, values=empty.values[rows], pattern=pattern)


def _share(progress: Progress | None, first: float, last: float) -> Progress:
    """Report one step's progress as part of the whole."""
    return lambda done: progress(first + (last - first) * done) if progress else None
