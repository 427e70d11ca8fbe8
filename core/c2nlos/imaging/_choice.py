"""Choose the method that suits a capture, where the user has named none, and say which it is."""

import logging
from dataclasses import replace
from typing import TypeVar

import numpy as np

from c2nlos._util.wording import named
from c2nlos.errors import InputError
from c2nlos.imaging._options import ImageOptions, VolumeOptions
from c2nlos.imaging._planes.following import Followed
from c2nlos.imaging._planes.subject import find_subjects
from c2nlos.imaging.views import Views
from c2nlos.model._grid import Grid
from c2nlos.model.sinogram import Sinogram

ONLY_THE_CIRCLE = (
    "This file holds a full grid, and only the circle inside it is used here. "
    "`c2nlos volume --method phasor` uses every point, and shows more."
)

_Options = TypeVar("_Options", ImageOptions, VolumeOptions)
_log = logging.getLogger(__name__)


def circle_will_do(
    circle: Sinogram, options: ImageOptions | VolumeOptions, has_background: bool
) -> bool:
    """Decide whether to use only this circle of a grid, rather than all of its points.

    A background takes the room's light out, so that no pedestal is left for a window to cut.
    """
    method = options.implied_method()
    if method == "phasor":
        return False
    subjects = find_subjects(Views.of(circle)) if method == "auto" and not has_background else []
    if subjects and subjects[0].is_cut_off:
        _log.info(
            "The measured ranges end while light is still arriving, which misleads the methods "
            "for one circle. So every point of the grid is used."
        )
        return False
    _log.info("%s", ONLY_THE_CIRCLE)
    return True


def with_method(options: _Options, light: Sinogram | Grid | Followed) -> _Options:
    """Return the options with a method in place of `auto`. Refuse too few views for any."""
    table = None if isinstance(light, Grid) else light.pattern.array
    if table is not None and (count := len(np.unique(table.midpoints_m.round(3), axis=0))) < 3:
        raise InputError(
            f"The capture has {count} working wall point(s), and a picture takes at least 3 that "
            "are not on one line. A sharp one takes a hundred or more."
        )
    if (method := options.implied_method()) != "auto":
        return replace(options, method=method)
    if isinstance(light, Grid):
        reason = "a full grid"
    elif table is not None:
        reason = "wall points that form no circle or regular grid"
    else:
        return replace(options, method=options.FOR_ONE_CIRCLE)
    _log.info(f"Using the method phasor, which suits %s ({named('method')} changes that).", reason)
    return replace(options, method="phasor")
