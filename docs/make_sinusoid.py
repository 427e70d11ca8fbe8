"""Draw the tutorial's picture of why a hidden object makes a sinusoid."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

PICTURE = Path(__file__).with_name("images") / "sinusoid.png"
RADIUS_M = 0.5
OBJECT_M = (0.7, 0.0, 1.5)
# The spots that are nearest to the object and farthest from it, with their angles and colours.
SPOTS = {"A": (0.0, "#0072b2"), "B": (180.0, "#d55e00")}
LASER, GREY = "#009e73", "#555555"


def spot_m(angle_deg):
    """Return the x and the y of the laser's spot on the wall."""
    return RADIUS_M * np.cos(np.radians(angle_deg)), RADIUS_M * np.sin(np.radians(angle_deg))


def squared_range_m2(angle_deg):
    """Return the square of the distance from the laser's spot to the object."""
    x_m, y_m = spot_m(angle_deg)
    return (OBJECT_M[0] - x_m) ** 2 + (OBJECT_M[1] - y_m) ** 2 + OBJECT_M[2] ** 2


def draw_wall(axes):
    """Draw the circle as it looks from the hidden room."""
    axes.plot(*spot_m(np.linspace(0, 360, 200)), color=LASER)
    for name, (angle_deg, colour) in SPOTS.items():
        x_m, y_m = spot_m(angle_deg)
        axes.plot(x_m, y_m, "o", color=colour)
        axes.text(1.3 * x_m, y_m, name, color=colour, ha="center", va="center", weight="bold")
    axes.plot([RADIUS_M, 0, spot_m(55)[0]], [0, 0, spot_m(55)[1]], color=GREY, linewidth=1)
    axes.text(0.14, 0.06, "θ", color=GREY)
    axes.annotate("", spot_m(100), spot_m(90), arrowprops={"color": LASER, "width": 0.1})
    axes.set(title="1. The spot circles on the wall", xlabel="x (m)", ylabel="y (m)")
    axes.set(xlim=(-0.85, 0.85), ylim=(-0.85, 0.85), aspect="equal")


def draw_room(axes):
    """Draw the light's path from above, with the wall at the top as in the viewer."""
    object_x_m, _, object_z_m = OBJECT_M
    rig_m = (-1.25, 1.3)
    axes.axhline(0, color=GREY, linewidth=5)
    axes.text(-1.45, -0.08, "wall")
    axes.plot([-0.8, -0.8], [1.15, 2.0], color=GREY, linewidth=5)
    axes.text(-0.72, 1.9, "corner")
    axes.plot(*rig_m, "s", color=LASER, markersize=10)
    axes.text(rig_m[0], rig_m[1] + 0.25, "rig", ha="center")
    for name, (angle_deg, colour) in SPOTS.items():
        x_m, _ = spot_m(angle_deg)
        axes.plot([rig_m[0], x_m], [rig_m[1], 0], color=LASER, linewidth=1)
        axes.plot([x_m, object_x_m], [0, object_z_m], "o-", color=colour)
        axes.text(x_m, -0.08, name, color=colour, ha="center", weight="bold")
        label = f"{np.sqrt(squared_range_m2(angle_deg)):.2f} m"
        side = "left" if x_m > 0 else "right"
        label_x_m = x_m + 0.7 * (object_x_m - x_m) + 0.2 * x_m
        axes.text(label_x_m, 0.7 * object_z_m, label, color=colour, ha=side, va="top")
    axes.plot(object_x_m, object_z_m, "o", color="black", markersize=10)
    axes.text(object_x_m, object_z_m + 0.25, "hidden object", ha="center")
    axes.set(title="2. Its range to the object changes", xlabel="x (m)", ylabel="z (m)")
    axes.set(xlim=(-1.55, 1.4), ylim=(2.0, -0.3), aspect="equal")


def draw_sinusoid(axes):
    """Draw the squared range against the spot's angle."""
    angles_deg = np.linspace(0, 360, 200)
    axes.plot(angles_deg, squared_range_m2(angles_deg), color="black")
    for name, (angle_deg, colour) in SPOTS.items():
        height_m2 = squared_range_m2(angle_deg)
        axes.plot(angle_deg, height_m2, "o", color=colour)
        axes.text(angle_deg, height_m2 + 0.1, name, color=colour, ha="center", weight="bold")
    axes.set(title="3. The squared range is a sinusoid", xlabel="Angle θ of the spot (degrees)")
    axes.set(ylabel="Range² (m²)", xticks=range(0, 361, 90), ylim=(2, 4))


if __name__ == "__main__":
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    panels = figure.subplots(1, 3, width_ratios=(1, 1.28, 1.15))
    for draw, panel in zip((draw_wall, draw_room, draw_sinusoid), panels, strict=True):
        draw(panel)
    figure.savefig(PICTURE, dpi=110)
