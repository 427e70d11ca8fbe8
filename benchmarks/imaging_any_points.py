"""Time back-projection beside y-tal's, on a keystoned raster with the detector 27 cm aside."""

import argparse
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import c2nlos
from c2nlos.imaging._volumes.backprojection import backproject
from c2nlos.imaging._volumes.diffraction import ENVELOPE
from c2nlos.imaging.trust import agreement
from c2nlos.model._view_table import ViewTable
from imaging import BIN_M, BINS, CENTRE_M, cpu_s
from support.truth import hidden_scenes, tables

WAVELENGTH_M, SIDE = 0.08, 32
X_M = np.linspace(-0.6, 0.6, 64)
Z_M = np.linspace(0.7, 1.45, 48)  # The planes that `phasor` chooses between these depths.

YTAL = """
import sys, time, numpy as np, tal
from tal.enums import CameraSystem, GridFormat, HFormat, VolumeFormat
from tal.io.capture_data import NLOSCaptureData
light, laser, detector, voxels, bin_m, wavelength, sigma = np.load(sys.argv[1]).values()
capture = NLOSCaptureData()
capture.H, capture.H_format = np.ascontiguousarray(light.T), HFormat.T_Si
capture.delta_t, capture.t_start = 2 * float(bin_m), 0.0
capture.t_accounts_first_and_last_bounces = False
capture.laser_grid_xyz, capture.sensor_grid_xyz = laser, detector
capture.sensor_grid_format = capture.laser_grid_format = GridFormat.N_3
began = time.process_time()
capture.H = tal.reconstruct.filter_H(
    capture, "pf", wl_mean=float(wavelength), wl_sigma=float(sigma), progress=False
).astype(np.complex64)
# It holds an array of voxels times points, so the whole volume at once would need about 10 GB.
planes = [
    tal.reconstruct.bp.solve(
        capture, plane.reshape(-1, 3), VolumeFormat.N_3, CameraSystem.DIRECT_LIGHT, progress=False
    )
    for plane in voxels
]
np.savez(sys.argv[1], seconds=time.process_time() - began, values=np.abs(planes))
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("python", help="of an environment with y-tal")
    python = parser.parse_args().python
    laser_m = tables.keystoned(SIDE)
    views = ViewTable(laser_m, laser_m + np.array([0.27, 0, 0]))
    arrays = tables.arrays(hidden_scenes.letter(CENTRE_M), *views.spots_m, BIN_M, BINS)
    light, ranges_m = arrays["counts"].astype(np.float32), BIN_M * (np.arange(BINS) + 0.5)
    voxels_m = np.stack(np.meshgrid(Z_M, X_M, X_M, indexing="ij")[::-1], axis=-1)
    with tempfile.TemporaryDirectory() as folder:
        file, capture = Path(folder) / "ytal.npz", Path(folder) / "capture.npz"
        pulse_m = (WAVELENGTH_M, ENVELOPE * WAVELENGTH_M)
        np.savez(file, light, *views.spots_m, voxels_m, BIN_M, *pulse_m)
        subprocess.run([python, "-c", YTAL, file], check=True, stdout=subprocess.DEVNULL)
        with np.load(file) as saved:
            theirs_s, theirs = float(saved["seconds"]), saved["values"]
        np.savez(capture, **arrays)
        frame = {"near_m": Z_M[0], "far_m": Z_M[-1], "width_m": 1.2, "pixels": len(X_M)}
        whole_s = cpu_s(lambda: c2nlos.volume(capture, wavelength_m=WAVELENGTH_M, **frame), 4)

    def field() -> np.ndarray:
        return backproject(light, ranges_m, views, voxels_m, WAVELENGTH_M)

    print("| Work | CPU time | Against y-tal |\n|---|---|---|")
    print(f"| y-tal's `bp`, after its phasor filter | {theirs_s:.1f} s | |")
    for name, seconds in (("The same field", cpu_s(field, 4)), ("`volume`, from a file", whole_s)):
        print(f"| {name} | {seconds:.2f} s | {theirs_s / seconds:.0f} times |")
    print(f"\nThe two volumes correlate {agreement(np.abs(field()), theirs):.3f}.")


if __name__ == "__main__":
    main()
