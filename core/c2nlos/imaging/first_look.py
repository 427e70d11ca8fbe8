"""Draw a capture as it is being read, so that a wrong bin width, size or time zero shows."""

import textwrap
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.ndimage import gaussian_filter

from c2nlos._room.sinogram_ambient import NEAREST_M, find_ambient
from c2nlos._util.arrays import Floats
from c2nlos._util.units import RANGE_M_PER_S
from c2nlos._util.wording import named
from c2nlos.captures.preview import Preview
from c2nlos.files.figures import titled_figure
from c2nlos.imaging._planes.subject import find_subjects
from c2nlos.imaging.noise import as_counts
from c2nlos.imaging.views import Views, sum_columns
from c2nlos.model._view_table import ViewTable
from c2nlos.model.gaps import fill_gaps
from c2nlos.model.paths import half_path_m
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.model.sinogram import Sinogram

_MOST_COLUMNS = 600


def look_figure(preview: Preview, title: str) -> Figure:
    """Draw the summed histogram above a slice, on one axis of range."""
    preview = _without_empty_end(preview)
    widths = (10, 3.5) if preview.is_table else (10,)
    figure = titled_figure((sum(widths), 8), title)
    cells = figure.add_gridspec(3, len(widths), height_ratios=(3, 4, 1.6), width_ratios=widths)
    if preview.is_table and preview.spots_m is not None:
        _draw_spots(figure.add_subplot(cells[:2, 1]), preview.spots_m)
    top, bottom, notes = (figure.add_subplot(cells[row, 0]) for row in range(3))
    has_scale = preview.bin_m is not None and preview.start_m is not None
    step, start = (preview.bin_m or 1.0, preview.start_m or 0.0) if has_scale else (1.0, 0.0)
    places = start + step * np.arange(len(preview.histogram), dtype=np.float64)
    _draw_histogram(top, preview.histogram, places)
    label = "Range from the wall (m)" if has_scale else "Bin"
    lines = ["No time zero was found, so this is the tagger's whole window in coarse bins."]
    if preview.rows is not None:
        lines = [f"Give {named('bin_ps')} to see ranges and the window."]
        bottom.sharex(top)
        object_m = _mark_window(top, preview, places) if has_scale else None
        if preview.is_table:
            preview = _sorted_by_range(bottom, preview)
        _draw_slice(bottom, preview, places, places > (NEAREST_M if has_scale else 0), object_m)
    if has_scale:
        lines = _guide(preview)
        top.axvline(0, color="red", linewidth=1, label="Time zero")
        top.legend(loc="upper right", fontsize="small")
    if has_scale and preview.in_file_bins:
        bins = top.secondary_xaxis(
            "top",
            (lambda r: (np.asarray(r) - start) / step, lambda n: start + np.asarray(n) * step),
        )
        bins.set_xlabel(f"Bin in the file, each {step / RANGE_M_PER_S * 1e12:.4g} ps")
    left = min(places[0], 0.0)
    top.set_xlim(left - 0.02 * (places[-1] - left), places[-1])
    (top if preview.rows is None else bottom).set_xlabel(label)
    bottom.set_visible(preview.rows is not None)
    if wall := preview.misplaced_wall():
        lines[0] = f"Time zero: {wall}"
    notes.axis("off")
    notes.text(0, 1, "\n".join(textwrap.fill(line, 125) for line in lines), va="top", fontsize=9)
    return figure


def _without_empty_end(preview: Preview) -> Preview:
    """Cut a long array whose light is all near its start, as a tagger's whole range is."""
    lit = np.flatnonzero(preview.histogram)
    stop = max(2 * int(lit[-1]), 16) if len(lit) else None
    rows = None if preview.rows is None else preview.rows[:, :stop]
    return replace(preview, histogram=preview.histogram[:stop], rows=rows)


def _draw_histogram(axes: Axes, histogram: Floats, places: Floats) -> None:
    axes.plot(places, histogram, color="black", linewidth=0.8)
    axes.set_ylabel("Light, summed over the wall")
    lit = histogram[histogram > 0]
    if len(lit) and lit.max() > 20 * np.median(lit):
        axes.set_yscale("log")
        axes.set_ylim(max(np.percentile(lit, 5) / 2, lit.max() * 1e-7), lit.max() * 2)


def _mark_window(axes: Axes, preview: Preview, ranges_m: Floats) -> tuple[float, float] | None:
    """Shade what is not imaged, and the bands of light. Return the ends of the strongest band."""
    if preview.rows is None or preview.bin_m is None:
        return None
    rows, first = fill_gaps(preview.rows, preview.bin_m)
    measured_m = ranges_m[first : first + rows.shape[1]]
    ambient = find_ambient(as_counts(rows), measured_m, np.ones(len(rows)))
    axes.axvspan(ranges_m[0], measured_m[ambient.first], color="0.85", label="Not imaged")
    axes.axvspan(measured_m[-1], ranges_m[-1], color="0.85")
    bands_m = [(measured_m[band][0], measured_m[band][-1]) for band in ambient.bands]
    for number, band_m in enumerate(bands_m):
        axes.axvspan(*band_m, color="gold", alpha=0.3, label=None if number else "Hidden light")
    return bands_m[0] if bands_m else None


def _draw_spots(axes: Axes, spots_m: tuple[Floats, Floats]) -> None:
    size = float(np.clip(2000 / len(spots_m[0]), 0.5, 20))
    for own_m, name, marker in zip(spots_m, ("Laser", "Detector"), "ox", strict=True):
        is_fixed = not np.ptp(own_m, axis=0).any()
        axes.scatter(
            own_m[:, 0], own_m[:, 1], s=60 if is_fixed else size, marker=marker, label=name
        )
    axes.set(xlabel="x (m)", ylabel="y (m)", title="Spots on the wall", aspect="equal")
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.25), ncols=2, fontsize="small")


def _sorted_by_range(axes: Axes, preview: Preview) -> Preview:
    """Sort a table's rows by the range of its strongest object, and draw that range."""
    if preview.rows is None or preview.spots_m is None or preview.bin_m is None:
        return preview
    pattern = ScanPattern(array=ViewTable(*preview.spots_m))
    axis_m = preview.bin_m, preview.start_m or 0.0
    table = Sinogram(preview.rows, pattern.radius_m, *axis_m, is_counts=False, pattern=pattern)
    if len(table.values) < 3 or not (subjects := find_subjects(Views.of(table))):
        return preview
    ranges_m = table.views.ranges_m(subjects[0].centre_m)
    order = np.argsort(ranges_m)
    axes.plot(ranges_m[order], np.arange(len(order)), "--", color="cyan", linewidth=1, scalex=False)
    return replace(preview, rows=preview.rows[order], spots_m=table.views.take(order).spots_m)


def _draw_slice(
    axes: Axes,
    preview: Preview,
    places: Floats,
    beyond: NDArray[np.bool_],
    band_m: tuple[float, float] | None,
) -> None:
    if preview.rows is None:
        return
    size, step = len(places) // _MOST_COLUMNS + 1, places[1] - places[0]
    rows = sum_columns(preview.rows, size)
    centres = places[: rows.shape[1] * size : size] + (size - 1) * step / 2
    shown = (
        (centres >= band_m[0]) & (centres <= band_m[1])
        if band_m
        else beyond[::size][: len(centres)]
    )
    seen = rows[:, shown] if shown.any() else rows
    up, name = (
        np.arange(len(rows), dtype=np.float64),
        "Wall point" if preview.is_table else "Point of the scan",
    )
    if preview.is_grid and preview.spots_m is not None:
        up, name = preview.spots_m[0][:, 0], "x (m), along the middle of the grid"
    half = (up[1] - up[0]) / 2 if len(up) > 1 else 0.5
    extent = (places[0] - step / 2, centres[-1] + size * step / 2, up[0] - half, up[-1] + half)
    low, high = np.percentile(seen, (1, 99.7))
    axes.imshow(
        rows,
        "inferno",
        vmin=low,
        vmax=max(high, seen.max() / 4),
        origin="lower",
        extent=extent,
        aspect="auto",
    )
    axes.set_ylabel(name)
    if preview.is_grid and preview.spots_m is not None and band_m and shown.any():
        smooth = gaussian_filter(seen, 1.0)
        row, column = np.unravel_index(smooth.argmax(), smooth.shape)
        x_m, range_m, spots_m = float(up[row]), centres[shown][column], preview.spots_m
        depths_m = np.linspace(0, range_m, 200)
        seen_m = [half_path_m((x_m, 0.0, z_m), *spots_m)[row] for z_m in depths_m]
        point_m = (x_m, 0.0, float(np.interp(range_m, seen_m, depths_m)))
        axes.plot(half_path_m(point_m, *spots_m), up, "--", color="cyan", linewidth=1, scalex=False)


def _guide(preview: Preview) -> list[str]:
    """Say what to check in the picture, and which option corrects each thing."""
    of_grid = (
        "Scan size: the dashed curve is that of a point. A small object's light follows it, and "
        f"a wide one's is flatter. Light that bends more means that {named('size_m')} is too "
        f"small, or that {named('bin_ps')} or the range is too large."
    )
    of_circle = (
        f"Scan size: an object draws one wave for each turn, and a larger {named('radius_m')} "
        "puts it nearer the axis. Any other shape means that the rows are no circle "
        f"({named('axes')}, {named('config')})."
    )
    of_table = (
        "Wall points: the rows are sorted by the dashed curve, which is the range of the place "
        "that fits the strongest light best. A small object's light follows it, and a wide one's "
        "is flatter. If the rows show no curve, the spots are not in the order of the histograms."
    )
    return [
        "Time zero: the wall's own return, if it was recorded, should peak on the red line "
        f"({named('zero_bin')}).",
        "Bin width: the object's light should begin at about its distance from the wall "
        f"({named('bin_ps')}).",
        of_grid if preview.is_grid else of_table if preview.is_table else of_circle,
    ]
