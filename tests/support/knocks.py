"""Simulated rigs that change while they scan, and what ingest says about them."""

import numpy as np
from scipy.optimize import brentq, least_squares

from c2nlos.calibration.file import apply_calibration
from c2nlos.calibration.truth import pin_truth
from c2nlos.ingest.stage import Ingest
from c2nlos.rig.geometry import scanner_position
from c2nlos.rig.waveform import scan_waveform
from c2nlos_sim.galvos import Galvos
from c2nlos_sim.rig import scanning_rig
from c2nlos_sim.scene import Scene

FURNITURE = [
    {"position_m": [-0.6, -0.3, 2.9], "shape": "plate", "size_m": [0.4, 0.5], "photons": 150},
    {"position_m": [0.5, 0.4, 1.3], "shape": "sphere", "size_m": [0.2, 0.2], "photons": 120},
    {"position_m": [0.3, -0.4, 2.1], "photons": 60},
]
WALKER = {
    "position_m": [0.0, 0.0, 2.1],
    "photons": 100,
    "ellipse": {"cos_m": [0.6, 0.0, 0.0], "sin_m": [0.0, 0.1, 0.5], "period_s": 6.0},
}


class Scanning:
    """A rig, and ingest with the rig's settings and calibration."""

    def __init__(self, settings, objects=(*FURNITURE, WALKER)):
        self.settings = pin_truth(apply_calibration(settings))
        self.rig = scanning_rig(self.settings, Scene(object=list(objects)))
        self.ingest = Ingest(self.settings, self.rig.start_stream())
        self.waveform, self.frame = scan_waveform(self.settings), None

    def run(self, duration_s, step_s=0.05):
        """Yield the warnings after each step."""
        for _ in range(round(duration_s / step_s)):
            frames = self.ingest.feed(self.rig.advance(self.rig.time_s + step_s))
            self.frame = frames[-1] if frames else self.frame
            self.rig.take_truth()
            yield self.ingest.warnings()

    def said(self, duration_s):
        """Return every different warning of the next seconds."""
        return list(dict.fromkeys(text for texts in self.run(duration_s) for text in texts))

    def warned_after_s(self, most_s=2.0):
        steps = enumerate(self.run(most_s), 1)
        return next((0.05 * step for step, _ in steps if self.ingest.contradiction()), np.inf)

    def spots(self, truth=None, volts=lambda volts: volts):
        """The true spots if the keys `truth` changed, or the mirrors reached other volts."""
        changed = {f"simulator.{key}": value for key, value in (truth or {}).items()}
        galvos = Galvos(self.settings.changed(changed))
        settled = galvos.settled
        galvos.settled = lambda reached: settled(volts(reached))
        return galvos.looping(self.waveform.volts, self.waveform.rate_hz)

    def become(self, spots):
        self.rig._spot = spots

    def knocked(self, change):
        """Return the spots, in the room's old axes, after a change of distance, yaw and pitch."""
        old = self.settings.simulator.wall
        new = {key: value + step for (key, value), step in zip(old, change, strict=True)}
        spots = self.spots({"wall": new})
        before, after = scanner_position(old), scanner_position(type(old)(**new))
        # The mirrors move along the beam and turn on the spot, so the beam slides along the wall.
        slid_m = (before * after[2] / before[2] - after)[:2]
        spots[:, :2] += slid_m
        spots[:, 5:7] += slid_m
        if self.settings.detector.aim == "fixed":
            spots[:, 5:7] = self.spots()[:, 5:7]
        return spots

    def cost_m(self, spots):
        """Return the largest error of a point 2 m out and 1 m aside, by an exact fit."""
        believed, true = self.spots()[::25], spots[::25]

        def paths_m(point_m, rows):
            legs = (np.column_stack([rows[:, x : x + 2], 0 * rows[:, 0]]) for x in (0, 5))
            hidden_m = sum(np.linalg.norm(point_m - leg, axis=1) for leg in legs) / 2
            return hidden_m + rows[:, 2] * (self.settings.time_zero.source == "rig")

        def error_m(point_m):
            fit = least_squares(lambda p: paths_m(p, believed) - paths_m(point_m, true), point_m)
            return np.linalg.norm(fit.x - point_m)

        return max(map(error_m, np.array([[1.0, 0, 2], [-1, 0, 2], [0, 1, 2], [0, -1, 2]])))

    def knock(self, direction, cost_m):
        """Knock the scanner in this direction, just hard enough to cost `cost_m`."""
        size = brentq(lambda k: self.cost_m(self.knocked(k * direction)) - cost_m, 0, 8, xtol=1e-3)
        self.become(self.knocked(size * direction))

    def set_laser(self, ratio):
        """Multiply the laser's power."""
        self.rig._states["wall"] *= ratio
        self.rig._room.bodies["strength"] *= ratio
