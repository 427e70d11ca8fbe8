"""Draw tracks beside the truth: the plan, each coordinate against time, and the error."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from c2nlos._comparing.scoring import Score
from c2nlos._util.arrays import Floats
from c2nlos.files.figures import titled_figure
from c2nlos.files.table_figure import frame_plan
from c2nlos.model._viewpoints import ABOVE


def comparison_figure(
    time_s: Floats,
    truth_m: Floats,
    rows: Floats,
    score: Score,
    title: str,
    caption: str,
    warnings: tuple[str, ...],
) -> Figure:
    """Draw `truth_m[frame, object, 3]`, and `rows` of time, x, y and z, in our coordinates."""
    figure = titled_figure((11, 6.5), title, warnings)
    panels = figure.subplot_mosaic([["plan", name] for name in ("x", "y", "z", "error")])
    plan, error = panels.pop("plan"), panels["error"]

    def draw(time_s: Floats, place_m: Floats, style: str, **look: Any) -> None:
        plan.plot(place_m[:, ABOVE.across], place_m[:, ABOVE.upright], style, **look)
        for axis, name in enumerate("xyz"):
            panels[name].plot(time_s, place_m[:, axis], style, **look)

    for number, place_m in enumerate(truth_m.swapaxes(0, 1)):
        draw(time_s, place_m, "-", color="0.75", linewidth=4, label=None if number else "truth")
    for number, paired in enumerate(score.row.T):
        held = rows[paired[paired >= 0]]
        look: dict[str, Any] = {"color": f"C{(0, 2, 4, 1, 9, 5)[number % 6]}", "markersize": 1.5}
        draw(held[:, 0], held[:, 1:], ".", label=None if number else "tracks", **look)
        error.plot(time_s, 1e3 * score.distance_m[:, number], ".", **look)
    if len(false := rows[score.is_false]):
        draw(false[:, 0], false[:, 1:], ".", color="C3", markersize=1.5, label="false rows")
    frame_plan(plan, ABOVE)
    plan.set_title(f"{ABOVE.title}\n{caption}", fontsize="medium")
    if np.size(truth_m) or len(false):
        plan.legend(markerscale=5)
    for name, axes in panels.items():
        axes.sharex(error)
        axes.set_ylabel("Error (mm)" if axes is error else f"{name} (m)")
        axes.tick_params(labelbottom=axes is error)
        axes.grid(alpha=0.3)
    error.set(xlabel="Time (s)", ylim=(0, None))
    return figure
