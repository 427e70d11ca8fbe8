"""The localizer's targets as measurements. Tests run them small, and benchmarks in full."""

import numpy as np

from c2nlos._comparing.scoring import score, score_tracks
from c2nlos._room.background import BackgroundCapture
from c2nlos.localize.paper.three_points import peak_range_m, trilaterate
from c2nlos.offline import track_recording
from c2nlos.settings.search import Search
from c2nlos.tracking.localizer import Localizer
from support.truth.synthetic import Rig, Thing, line, orbit

MISS_M = 0.1  # An estimate further than this from the truth is a miss.
APART = 1000  # Frames this far apart share no track, so each is a search from nothing.

FURNITURE = (
    Thing((0.5, -0.5, 2.4), 150),
    Thing((-0.9, -0.3, 3.0), 300, (0.3, 0.45, 0.05)),
    Thing((0.8, 0.6, 1.5), 600, (0.12, 0.12, 0.12)),
    Thing((-0.3, 0.4, 1.0), 8),
    Thing((1.0, 0.2, 0.6), 60),
)


def errors_m(positions_m, truths_m):
    """Return estimate minus truth for each truth, best matched. NaN where there are too few."""
    zeros = [0] * len(positions_m)
    truth_m = np.reshape(truths_m, (1, -1, 3))
    return score(truth_m, zeros, zeros, positions_m, within_m=np.inf).error_m[0]


def missed(errors):
    return ~(np.linalg.norm(errors, axis=-1) < MISS_M)


def cube_scenes(scenes, objects, photons=200, seed=0):
    """Yield the rig, the objects and one frame, for random still points in the paper's cube."""
    rig = Rig(seed)
    for index in range(scenes):
        things = [Thing(rig.in_cube(), photons) for _ in range(objects)]
        yield rig, things, rig.frame(things, index * APART)


def single_revolutions(scenes, objects=1, photons=200, seed=0):
    """Return errors [objects in all, 3], their Cramér-Rao variances, and the extra detections."""
    localizer = Localizer(Search())
    errors, bounds, extra = [], [], 0
    for rig, things, frame in cube_scenes(scenes, objects, photons, seed):
        found = localizer.step(frame).detections
        errors.extend(errors_m([d.position_m for d in found], [thing.path for thing in things]))
        bounds.extend(np.diag(rig.bound_m2(thing)) for thing in things)
        extra += max(0, len(found) - objects)
    return np.array(errors), np.array(bounds), extra


def over_bound(errors, bounds):
    """Return the RMSE of those found over the root of the mean bound, for x, y and z."""
    hit = ~missed(errors)
    return np.sqrt((errors[hit] ** 2).mean(axis=0) / bounds[hit].mean(axis=0))


def paper_errors_m(hough, rig, things, frame):
    """Return the errors of the paper's Hough transform, which is told the number of objects."""
    peaks = hough.find(frame.angle_rad, frame.range_m, len(things), rig.response.fwhm_m)
    return errors_m([peak.position_m for peak in peaks], [thing.path for thing in things])


def three_point_errors_m(rig, things):
    """Return the error of trilateration, with one revolution's time shared among three spots."""
    spots_m = rig.spots(np.arange(3) / 3)[:, :2]
    spot, range_m = rig.stare(things, spots_m, 1)
    peaks_m = [peak_range_m(range_m[spot == k], rig.response.fwhm_m) for k in range(3)]
    found = trilaterate(spots_m, peaks_m)
    return errors_m([found] if found else [], [things[0].path])


def follow(things, frames, rig, localizer=None, first=0):
    """Return each frame's time and result."""
    localizer = localizer or Localizer(Search())
    return [(f.time_s, localizer.step(f)) for f in rig.frames(things, frames, first)]


def scored(run, things, within_m, kind="tracks"):
    """Score the tracks or the detections of what `follow` returned."""
    truths_m = [[thing.at(time_s) for thing in things] for time_s, _ in run]
    return score_tracks([getattr(result, kind) for _, result in run], truths_m, within_m=within_m)


def track_errors_m(run, things):
    """Return errors [frames, objects, 3] of the tracks."""
    return np.array(
        [
            errors_m([track.position_m for track in result.tracks], [t.at(time_s) for t in things])
            for time_s, result in run
        ]
    )


def captured(rig, things, frames=260):
    capture = BackgroundCapture()
    for frame in rig.frames(things, frames):
        capture.add(frame)
    return capture.finish()


def identities(run):
    return {track.id for _, result in run for track in result.tracks}


def quiet_room(frames, seed=0, cluttered=False, search=None, **rig_options):
    """Return the false detections and the false tracks' ids where nothing moves."""
    rig = Rig(seed, **rig_options)
    things = FURNITURE if cluttered else ()
    localizer = Localizer(search or Search(), captured(rig, things) if cluttered else None)
    detections, tracks = 0, set()
    for frame in rig.frames(things, frames):
        result = localizer.step(frame)
        detections += len(result.detections)
        tracks.update(track.id for track in result.tracks)
    return detections, tracks


def dim_object(runs, frames=195, photons=10, speed_m_s=0.5, seed=0):
    """Return each run's share of frames, after the first half second, tracked within 5 cm."""
    shares = []
    for run in range(runs):
        rig = Rig(seed + run)
        heading = rig.random.normal(size=3)
        things = [
            Thing(line(rig.in_cube(), speed_m_s * heading / np.linalg.norm(heading)), photons)
        ]
        shares.append(scored(follow(things, frames, rig)[65:], things, 0.05).held)
    return np.array(shares)


def fast_curve(frames, seed=0):
    """Return, at 3 m/s after the first ten frames, the errors and the radial speeds."""
    thing = Thing(orbit((0.1, -0.1, 2.5), 0.6, 3.0))
    run = follow([thing], frames, Rig(seed))[10:]
    times_s = np.array([time_s for time_s, _ in run])
    speeds = np.diff(np.linalg.norm([thing.at(times_s), thing.at(times_s + 1e-4)], axis=-1), axis=0)
    return track_errors_m(run, [thing])[:, 0], speeds[0] / 1e-4


def five_objects(seed=0):
    """Five objects at 0.6 to 1.8 m/s and much the same range, so their curves keep crossing."""
    random = np.random.default_rng(seed)
    return [
        Thing(
            orbit(
                random.uniform((-0.6, -0.6, 2.2), (0.6, 0.6, 2.6)),
                random.uniform(0.3, 0.6),
                0.6 + 0.3 * k,
                axes=((0, 2), (2, 1), (1, 0))[k % 3],
                phase=random.uniform(0, 7),
            ),
            100 + 50 * k,
        )
        for k in range(5)
    ]


def crossing(frames, seed=0):
    """Return the share of frames with all five held within 5 cm, and the changes of id."""
    things = five_objects(seed)
    got = scored(follow(things, frames, Rig(seed)), things, 0.05)
    return got.is_held.all(axis=1).mean(), got.id_changes


MOTIONS = {
    "still": Thing((0.3, -0.2, 2.4)),
    "0.5 m/s": Thing(orbit((0.0, 0.1, 2.4), 0.6, 0.5)),
    "1.5 m/s": Thing(orbit((0.2, 0.0, 2.0), 0.6, 1.5, axes=(1, 2))),
    "3 m/s": Thing(orbit((0.1, -0.1, 2.5), 0.6, 3.0)),
    "0.5 m/s, 20 photons": Thing(orbit((0.0, 0.1, 2.4), 0.6, 0.5), 20),
}


def coverage(thing, frames, seed=0):
    """Return how often the 95 % ellipsoid holds the truth, for tracks and for detections."""
    run = follow([thing], frames, Rig(seed))[10:]
    return [scored(run, [thing], np.inf, kind).in_ellipsoid for kind in ("tracks", "detections")]


# Where the sample data's objects are, and how near an estimate must come.
SAMPLE_CAPTURES = {
    "rendered/circle_one_patch.hdf5": (0.005, [(0.2, -0.1, 0.8)]),
    "rendered/circle_two_patches.hdf5": (0.005, [(0.2, -0.1, 0.8), (-0.25, 0.15, 1.1)]),
    "rendered/grid_two_patches.hdf5": (0.005, [(0.2, -0.1, 0.8), (-0.25, 0.15, 1.1)]),
    "rendered/circle_torso.hdf5": (0.08, [(0.33, -0.01, 1.42)]),
    "grids/data_exit_sign.mat": (0.1, [(-0.079, -0.005, 0.816)]),
    "grids/data_outdoor_s.mat": (0.1, [(-0.008, 0.005, 1.169)]),
    "grids/data_s_u.mat": (0.1, [(0.036, 0.061, 0.638), (-0.165, -0.022, 1.05)]),
}
EXIT_SIGN_M = SAMPLE_CAPTURES["grids/data_exit_sign.mat"][1]


def recorded(path, radius_m=None):
    """Return each frame's number and result, after the first ten, as `c2nlos track` finds them."""
    return [(frame.index, result) for frame, result in track_recording(path, None, radius_m)][10:]


def recorded_errors_m(path, run, kind):
    """Return errors [objects in all frames, 3] of tracks or detections, from the truth file."""
    truth = np.loadtxt(path.with_suffix(".truth.csv"), delimiter=",", skiprows=1)
    return np.concatenate(
        [
            errors_m(
                [k.position_m for k in getattr(result, kind)], truth[truth[:, 0] == index, 3:6]
            )
            for index, result in run
            if index <= truth[-1, 0]
        ]
    )


def crowded_start(frames, seed=0):
    """Five points start within 8 cm of one range, so their curves begin on top of each other.

    Return the share of them held within 5 cm after two frames, the ids, and rows with no photons.
    """
    random, things = np.random.default_rng(seed), []
    for _ in range(5):
        heading = random.normal(size=3)
        velocity_m_s = 0.6 * heading * random.uniform(0.4, 1) / np.linalg.norm(heading)
        across_m, range_m = random.uniform(-0.5, 0.5, 2), 2.3 + random.uniform(-0.04, 0.04)
        start_m = (*across_m, np.sqrt(range_m**2 - across_m @ across_m))
        things.append(Thing(line(start_m, velocity_m_s), random.uniform(100, 300)))
    run = follow(things, frames, Rig(seed))
    unlit = sum(track.photons < 1 for _, result in run for track in result.tracks)
    return scored(run[2:], things, 0.05).held, len(identities(run)), unlit
