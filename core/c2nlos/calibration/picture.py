"""One picture of everything that a calibration measured."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from c2nlos._util.units import RANGE_M_PER_S
from c2nlos.calibration.acceptance import Evidence
from c2nlos.calibration.mirror_fit import TURNS, Trace
from c2nlos.calibration.peaks import Histogram
from c2nlos.calibration.wall_fit import WallFit
from c2nlos.files.figures import write_figure
from c2nlos.model.response import Response

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#56b4e9", "#e69f00", "#000000")
_PHASE = "Phase after the marker (degrees)"


def draw(evidence: Evidence, headline: str, path: Path) -> None:
    """Write it in the format that the suffix names. Steps that were not reached are marked so."""
    figure = Figure(figsize=(13, 7.5), dpi=100, layout="constrained")
    figure.suptitle(textwrap.fill(headline, 140), parse_math=False)
    grid = figure.subplots(2, 3, gridspec_kw={"wspace": 0.06, "hspace": 0.06})
    survey, wall, speed, response, residuals, circle = panels = grid.ravel()
    for axes in panels:
        axes.set_prop_cycle(color=_COLOURS)
    if evidence.survey:
        _survey(survey, evidence.survey)
    if evidence.response:
        _response(response, evidence.response)
    if evidence.wall:
        _wall(wall, evidence.wall)
    if evidence.traces:
        _curves(speed, evidence.traces, "Mirrors at speed, and the fit")
        _residuals(residuals, [*evidence.traces, *filter(None, [evidence.circle])])
    if evidence.circle:
        _curves(circle, [evidence.circle], f"Final {evidence.circle.name}, and the prediction")
    for axes in panels:
        if not axes.has_data():
            axes.set_axis_off()
            axes.text(0.5, 0.5, "not reached", ha="center", color="grey")
    write_figure(figure, path, "calibration", path.suffix.lower())


def _survey(axes: Axes, histogram: Histogram) -> None:
    times_ns = np.arange(len(histogram.counts)) * histogram.bin_m / RANGE_M_PER_S * 1e9
    axes.plot(times_ns, histogram.counts, linewidth=0.8)
    axes.set_yscale("symlog", linthresh=1)
    axes.set_ylim(0, 2 * histogram.counts.max() + 2)
    axes.set(title="All light at 0 V", xlabel="Time after the sync (ns)", ylabel="Photons a bin")


def _response(axes: Axes, response: Response) -> None:
    ps_per_m = 1e12 / RANGE_M_PER_S
    axes.semilogy(response.offsets_m * ps_per_m, response.shares / response.shares.max())
    title = f"Response: {response.fwhm_m * ps_per_m:.0f} ps wide at half height"
    axes.set(title=title, xlabel="Time after the peak (ps)", ylabel="Share of the peak")


def _wall(axes: Axes, fit: WallFit) -> None:
    residuals_mm, seen = fit.residuals_m * 1e3, np.isfinite(fit.residuals_m)
    limit_mm = max(float(np.quantile(np.abs(residuals_mm[seen]), 0.9)) * 1.5, 0.1)
    x_m, y_m = fit.points_m
    dots = axes.scatter(x_m[seen], y_m[seen], 90, residuals_mm[seen], cmap="RdBu", ec="grey")
    dots.set_clim(-limit_mm, limit_mm)
    axes.figure.colorbar(dots, ax=axes, label="Return beyond the plane (mm)")
    if not seen.all():
        axes.plot(x_m[~seen], y_m[~seen], "kx", label="no return")
        axes.legend()
    axes.set(title="Still spots on the wall", xlabel="x (m)", ylabel="y (m)")
    axes.set_aspect("equal", adjustable="datalim")


def _curves(axes: Axes, traces: list[Trace], title: str) -> None:
    for trace in traces:
        predicted_mm = (trace.predicted_m - trace.predicted_m.mean()) * 1e3
        (line,) = axes.plot(TURNS * 360, predicted_mm, linewidth=1, label=trace.name)
        measured_mm = predicted_mm + trace.residuals_m * 1e3
        axes.plot(TURNS * 360, measured_mm, ".", markersize=4, color=line.get_color())
    axes.set(title=title, xlabel=_PHASE, ylabel="Return about its mean (mm)")
    axes.set_xticks(range(0, 361, 90))
    axes.legend()


def _residuals(axes: Axes, traces: list[Trace]) -> None:
    for trace in traces:
        axes.plot(TURNS * 360, trace.residuals_m * 1e3, ".", markersize=4, label=trace.name)
    axes.set(title="Residuals at speed", xlabel=_PHASE, ylabel="Measured less predicted (mm)")
    axes.set_xticks(range(0, 361, 90))
    axes.margins(y=0.2)
    axes.legend(ncols=4, loc="upper center", columnspacing=0.6, handletextpad=0)
