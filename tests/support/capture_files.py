"""Write one off-centre point in each layout that labs use. A writer returns the file's path."""

import h5py
import numpy as np
import scipy.io

from support.truth import hidden_scenes

POINT_M = np.array([0.21, -0.12, 0.8])
M_PER_PS = 299_792_458e-12 / 2
BIN_M = 32 * M_PER_PS
SIDE = 24
LASER_M, SENSOR_M = np.array([-0.8, 0.1, 0.6]), np.array([-0.7, -0.2, 0.9])


def light(spots, bin_m=BIN_M, first_m=BIN_M / 2, far_m=2.0):
    """Counts as [..., bin], with bin 0 centred on the range `first_m` of each spot or of all."""
    centres_m = np.asarray(first_m)[..., None] + bin_m * np.arange(round(far_m / bin_m))
    ranges_m = np.linalg.norm(spots - POINT_M, axis=-1, keepdims=True)
    return np.rint(100 * np.exp(-0.5 * ((centres_m - ranges_m) / 0.008) ** 2) / ranges_m**4)


def hdf5(path, matlab=False, **arrays):
    with h5py.File(path, "w", userblock_size=512 * matlab) as file:
        for name, values in arrays.items():
            file[name] = np.transpose(values) if matlab else values
    if matlab:
        with path.open("r+b") as file:
            file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    return path


def mat(path, **arrays):
    with path.open("wb") as file:
        scipy.io.savemat(file, arrays, do_compression=True)
    return path


def npy(path, values):
    with path.open("wb") as file:
        np.save(file, values)
    return path


def npz(path, **arrays):
    with path.open("wb") as file:
        np.savez(file, **arrays)
    return path


def _legs_m(spots):
    return sum(np.linalg.norm(spots - end, axis=-1) for end in (LASER_M, SENSOR_M))


def otoole(path):
    counts = light(hidden_scenes.wall(0.8, SIDE), 4 * M_PER_PS, 0.0, 1.5)
    return mat(path, rect_data=counts.astype(np.uint16), width=0.4)


def ahn(path, **changes):
    spots = hidden_scenes.wall(1.0, SIDE).reshape(-1, 3)
    counts, placed = light(spots, first_m=0.3), spots + np.array([0, 0, 0.8])
    times = 0.6 + 2 * BIN_M * np.arange(counts.shape[1])
    fields = {"transient": counts, "l": placed, "s": placed, "times": times, "delta": 2 * BIN_M}
    return mat(path, NLOSDATA=fields | {"target_dist": 0.8} | changes)


def ytal(path, spots=None, legs=False, **changes):
    spots = hidden_scenes.circle(0.5, 90) if spots is None else spots
    start_m = 2.0 if legs else 0.4
    counts = light(spots, first_m=(start_m + BIN_M - legs * _legs_m(spots)) / 2)
    form = np.array([1 if spots.ndim == 3 else 3], h5py.enum_dtype({"T_Sx_Sy": 1, "T_Si": 3}, "i4"))
    arrays = {
        "H": np.moveaxis(counts, -1, 0).astype(np.float32),
        "H_format": form,
        "sensor_grid_xyz": spots,
        "laser_grid_xyz": spots,
        "laser_xyz": LASER_M,
        "sensor_xyz": SENSOR_M,
        "delta_t": 2 * BIN_M,
        "t_start": start_m,
        "t_accounts_first_and_last_bounces": legs,
        "volume_format": h5py.Empty(float),
        "scene_info": "args: !!python/object:argparse.Namespace {}",
    }
    return hdf5(path, **arrays | changes)


def ytal_with_fixed_spot(path, fixed="laser", form=1, spot_m=(0.3, -0.1, 0.0)):
    """One end stays at `spot_m` and the other scans a grid. The whole scene is moved off centre."""
    spots, spot_m, moved_m = hidden_scenes.wall(1.0, SIDE), np.array(spot_m), np.array([2, 1, 0.5])
    scanned, ends = {"laser": "sensor", "sensor": "laser"}[fixed], (LASER_M, SENSOR_M)
    paths_m = sum(np.linalg.norm(spots - to, axis=-1) for to in (POINT_M, ends[fixed == "laser"]))
    paths_m += sum(np.linalg.norm(spot_m - to) for to in (POINT_M, ends[fixed != "laser"]))
    centres_m = 2.5 + 2 * BIN_M * (np.arange(400)[:, None, None] + 0.5)
    counts = np.rint(100 * np.exp(-0.5 * ((centres_m - paths_m) / 0.016) ** 2))
    if form > 2:
        counts, spots = counts.reshape(400, -1), spots.reshape(-1, 3)
    if form in (2, 4):
        places = range(1, counts.ndim) if fixed == "laser" else range(-counts.ndim + 1, 0)
        counts = np.expand_dims(counts, tuple(places))
    changes = {
        "H": counts,
        "H_format": [form],
        f"{scanned}_grid_xyz": spots + moved_m,
        f"{fixed}_grid_xyz": (spot_m + moved_m).reshape((1,) * (spots.ndim - 1) + (3,)),
        "laser_xyz": LASER_M + moved_m,
        "sensor_xyz": SENSOR_M + moved_m,
        "t_start": 2.5,
    }
    return ytal(path, legs=True, **changes)


def lindell(path, frames=None, tof_name="tof.mat"):
    spots = hidden_scenes.wall(2.0, 48).transpose(1, 0, 2)
    delays = np.rint(330 + 60 * spots[..., 0] + 25 * spots[..., 1]).astype(int)
    counts = light(spots, far_m=512 * BIN_M)
    meas = np.take_along_axis(counts, (np.arange(512) - delays[..., None]) % 512, axis=2)
    hdf5(path.with_name(tof_name), matlab=True, tofgrid=32.0 * delays)
    meas = meas if frames is None else np.multiply.outer(frames, meas)
    return hdf5(path, matlab=True, meas=meas.astype(np.float32))


def znlos(path, time_first=True, coordinates_first=True, **changes):
    def placed(points):
        return points[..., [0, 2, 1]] * (1, -1, 1)

    spots = hidden_scenes.wall(1.0, SIDE)[::-1]
    counts = light(spots, first_m=(1.5 + BIN_M - _legs_m(spots)) / 2, far_m=2.5)
    data = (counts[:, :, None, :, None] * np.array([[0, 0], [0.3, 0.4], [0.2, 0.1]])[:, None]).T
    positions = placed(spots).T
    if not time_first:
        data, positions = data.T, positions.transpose(0, 2, 1)
    if not coordinates_first:
        positions = np.moveaxis(positions, 0, -1)
    arrays = {
        "data": data.astype(np.float32),
        "deltaT": [[2 * BIN_M]],
        "t0": 1.5,
        "isConfocal": 1,
        "cameraGridPositions": positions,
        "laserGridPositions": positions,
        "cameraGridSize": [7.0, 7.0],
        "laserPosition": placed(LASER_M),
        "cameraPosition": placed(SENSOR_M),
    }
    return hdf5(path, **arrays | changes)


def own_circle():
    return light(hidden_scenes.circle(0.45, 120), first_m=0.0)


def own_grid():
    return light(hidden_scenes.wall(0.9, SIDE), first_m=0.0)
