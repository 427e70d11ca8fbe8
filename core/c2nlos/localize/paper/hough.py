"""The paper's method, kept as a reference: a Hough transform by FFT, one amplitude at a time.

From "Efficient Non-Line-of-Sight Imaging from Transient Sinograms" by Isogawa, Chan, Yuan, Kitani
and O'Toole. The sinogram is resampled to v = range² with the weight v^(3/2), and correlated with
a sinusoid one bin thick for every whole number of bins of amplitude. Peaks are not refined.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from c2nlos._util.arrays import Floats, Floats32, Ints
from c2nlos.model.track import Vector
from c2nlos.settings.search import Search

ANGLES, BINS = 360, 2048
_CACHED = 256  # Templates kept in memory, at 0.7 MB each. Any more are made when needed.
_CLEARED_WIDTHS = 2.0


@dataclass(frozen=True)
class PaperPeak:
    """A sinusoid, and the photons on it and in a strip as wide nearby."""

    position_m: Vector
    photons: int
    photons_nearby: float


class PaperHough:
    """The transform for one volume and circle."""

    def __init__(self, search: Search, radius_m: float) -> None:
        self.search, self.radius_m = search, radius_m
        sideways_m = math.hypot(*(max(-low, high) for low, high in (search.x_m, search.y_m)))
        self.step_m2 = ((sideways_m + radius_m) ** 2 + search.z_m[1] ** 2) / (BINS - 1)
        self.amplitudes = int(2 * radius_m * sideways_m / self.step_m2) + 1
        self._angles_rad = np.arange(ANGLES) * (2 * np.pi / ANGLES)
        # Half a turn negates a template, so its spectrum is real but for this factor.
        self._twist = (1j ** np.arange(ANGLES))[:, None].astype(np.complex64)
        self._templates = [self._template(a) for a in range(min(self.amplitudes, _CACHED))]

    def find(
        self, angle_rad: Floats32, range_m: Floats32, objects: int, fwhm_m: float
    ) -> list[PaperPeak]:
        """Return the highest peaks, best first.

        A bright sinusoid also raises every cell that crosses it. So the votes of each one found,
        over the width of the response, are taken out before the next is looked for.
        """
        peaks: list[PaperPeak] = []
        while len(peaks) < objects:
            peak, angle_rad, range_m = self.take_strongest(angle_rad, range_m, fwhm_m)
            if peak is None:
                break
            peaks.append(peak)
        return peaks

    def take_strongest(
        self, angle_rad: Floats32, range_m: Floats32, fwhm_m: float
    ) -> tuple[PaperPeak | None, Floats32, Floats32]:
        """Return the highest peak, and the photons that are not on it."""
        position_m = self._highest(self._resampled(angle_rad, range_m))
        if position_m is None:
            return None, angle_rad, range_m
        x, y, z = position_m
        spot_x, spot_y = self.radius_m * np.cos(angle_rad), self.radius_m * np.sin(angle_rad)
        widths = np.abs(range_m - np.sqrt((x - spot_x) ** 2 + (y - spot_y) ** 2 + z * z)) / fwhm_m
        on, around = int((widths < 1).sum()), int((widths < 13).sum() - (widths < 3).sum())
        rest = widths >= _CLEARED_WIDTHS
        return PaperPeak(position_m, on, around / 10), angle_rad[rest], range_m[rest]

    def _resampled(self, angle_rad: Floats32, range_m: Floats32) -> Floats32:
        column = np.rint(range_m.astype(np.float64) ** 2 / self.step_m2).astype(np.intp)
        row = np.rint(angle_rad * (ANGLES / (2 * np.pi))).astype(np.intp) % ANGLES
        inside = column < BINS
        sums = np.bincount((row * BINS + column)[inside], range_m[inside] ** 3, ANGLES * BINS)
        return sums.reshape(ANGLES, BINS).astype(np.float32)

    def _template(self, amplitude: int) -> Floats32:
        """Return the first half of the rows of a template's spectrum. The rest mirror them."""
        template = np.zeros((ANGLES, BINS), np.float32)
        swing = np.rint(amplitude * np.cos(self._angles_rad[: ANGLES // 4 + 1])).astype(np.intp)
        half = np.concatenate([swing, -swing[-2:0:-1]])
        template[np.arange(ANGLES), -np.concatenate([half, -half]) % BINS] = 1
        spectrum = np.conj(fft.rfft2(template)) / self._twist
        return np.ascontiguousarray(spectrum.real[: ANGLES // 2 + 1])

    def _highest(self, sinogram: Floats32) -> Vector | None:
        spectrum = fft.rfft2(sinogram) * self._twist
        spectrum[ANGLES // 2 + 1 :: 2] *= -1
        product = np.empty_like(spectrum)
        half = ANGLES // 2 + 1
        best, found = 0.0, None
        for amplitude in range(self.amplitudes):
            x, y, rows, first, last = self._cells_inside(amplitude)
            if not len(rows):
                continue
            cached = amplitude < _CACHED
            template = self._templates[amplitude] if cached else self._template(amplitude)
            np.multiply(spectrum[:half], template, out=product[:half])
            np.multiply(spectrum[half:], template[-2:0:-1], out=product[half:])
            votes = fft.irfft2(product, overwrite_x=True)[:, first:last]
            row = rows[votes.max(axis=1)[rows].argmax()]
            column = int(votes[row].argmax())
            if votes[row, column] > best:
                best = float(votes[row, column])
                z2 = (first + column) * self.step_m2 - x[row] ** 2 - y[row] ** 2 - self.radius_m**2
                found = (float(x[row]), float(y[row]), math.sqrt(max(z2, 0.0)))
        return found

    def _cells_inside(self, amplitude: int) -> tuple[Floats, Floats, Ints, int, int]:
        """Return x and y at each phase, then the phases and the span of offsets in the volume."""
        out_m = amplitude * self.step_m2 / (2 * self.radius_m)
        x, y = out_m * np.cos(self._angles_rad), out_m * np.sin(self._angles_rad)
        slack_m = self.step_m2 / (4 * self.radius_m)
        (x0, x1), (y0, y1) = self.search.x_m, self.search.y_m
        inside = (x > x0 - slack_m) & (x < x1 + slack_m) & (y > y0 - slack_m) & (y < y1 + slack_m)
        first, last = (
            int((out_m**2 + self.radius_m**2 + z * z) / self.step_m2) for z in self.search.z_m
        )
        return x, y, np.flatnonzero(inside), first, last + 1
