"""Draw a table of positions: the plan, and each coordinate against time."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray

from c2nlos.files.figures import look_from, titled_figure
from c2nlos.model._viewpoints import ABOVE, SIDE, Viewpoint, Z

Columns = Mapping[str, NDArray[Any]]

_MOST_NAMED = 9  # The longest tracks get a colour each, and the rest are grey.
_COLOURS = "C0 C1 C2 C3 C4 C5 C6 C8 C9"
_PAUSE_S = 0.5  # A line is not drawn across a longer absence.
_LEAST_SPAN_M = 0.1  # On a shorter axis, the noise on a still object would look like motion.


def table_figure(table: Columns, title: str) -> Figure:
    """Draw tracks, or still objects if the table has no times."""
    figure = titled_figure((11, 5.4), title)
    if "time_s" in table:
        panels = figure.subplot_mosaic([["plan", "x_m"], ["plan", "y_m"], ["plan", "z_m"]])
        plan = panels.pop("plan")
        _draw_tracks(table, plan, panels)
        frame_plan(plan, ABOVE)
        plan.set_title(f"{ABOVE.title}; dots mark where tracks end")
    else:
        plan, side = figure.subplots(1, 2)
        for axes, viewpoint in ((plan, ABOVE), (side, SIDE)):
            for number, place in enumerate(zip(*_seen(table, viewpoint), strict=True), 1):
                axes.plot(*place, "o")
                axes.annotate(str(number), place, (6, 4), textcoords="offset points")
            frame_plan(axes, viewpoint)
    if not len(table["x_m"]):
        plan.text(0.5, 0.4, "Nothing was seen", ha="center", transform=plan.transAxes)
    return figure


def _seen(table: Columns, viewpoint: Viewpoint) -> list[NDArray[Any]]:
    """Return the columns that are horizontal and vertical from a viewpoint."""
    return [table[f"{name}_m"] for name in viewpoint.names]


def frame_plan(axes: Axes, viewpoint: Viewpoint) -> None:
    """Draw the wall edge on, and keep a metre of it and of the room in view."""
    corners_m = np.array([(-0.5, -0.5, 0), (0.5, 0.5, 1)])
    axes.update_datalim(corners_m[:, [viewpoint.across, viewpoint.upright]])
    if viewpoint.upright == Z:
        axes.axhline(0, color="0.2", linewidth=3)
        axes.annotate("wall", (0.02, 0), (0, -13), ("axes fraction", "data"), "offset points")
    else:
        axes.axvline(0, color="0.2", linewidth=3)
        axes.annotate("wall", (0, 0.02), (5, 0), ("data", "axes fraction"), "offset points")
    look_from(axes, viewpoint)
    axes.set_aspect("equal", "datalim")
    axes.autoscale_view()
    axes.grid(alpha=0.3)


def _draw_tracks(table: Columns, plan: Axes, panels: Mapping[str, Axes]) -> None:
    key = "track_id" if "track_id" in table else "object"
    ids, counts = np.unique(table[key][table[key] >= 0], return_counts=True)
    named = np.sort(ids[np.argsort(-counts, kind="stable")[:_MOST_NAMED]])

    def draw(rows: NDArray[np.bool_], style: str, **look: Any) -> dict[str, NDArray[Any]]:
        pauses = np.flatnonzero(np.diff(table["time_s"][rows]) > _PAUSE_S) + 1
        line = {name: np.insert(table[name][rows], pauses, np.nan) for name in ("time_s", *panels)}
        plan.plot(*_seen(line, ABOVE), style, **look)
        for name, axes in panels.items():
            axes.plot(line["time_s"], line[name], style, **look)
        return line

    if (others := ~np.isin(table[key], named)).any():
        draw(others, ".", color="0.6", markersize=2, label="others")
    for number, colour in zip(named, _COLOURS.split(), strict=False):
        label = f"{key.removesuffix('_id')} {number}"
        line = draw(table[key] == number, "-", color=colour, linewidth=1.2, label=label)
        plan.plot(*(column[-1] for column in _seen(line, ABOVE)), "o", color=colour)
    if len(table[key]):
        handles, labels = plan.get_legend_handles_labels()
        plan.figure.legend(handles, labels, loc="outside lower center", ncols=5, frameon=False)
    for name, axes in panels.items():
        low, high = axes.get_ylim()
        margin = max(_LEAST_SPAN_M - (high - low), 0) / 2
        axes.set(ylabel=f"{name[0]} (m)", ylim=(low - margin, high + margin))
        axes.tick_params(labelbottom=name == "z_m")
        axes.grid(alpha=0.3)
    panels["z_m"].set_xlabel("Time (s)")
