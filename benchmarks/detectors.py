"""Several detectors: accuracy against their joint bound, dim light, and CPU time in a flood.

The photons come from the tests' model, which shares no code with the tracker. The flood is also
replayed through the whole daemon, which needs 500 MB of disk.
"""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from c2nlos._util.one_thread import ONE_THREAD
from c2nlos.files.ptu_writer import PtuWriter
from c2nlos.files.recording import open_recording
from c2nlos.ingest.stage import Ingest
from c2nlos.tracking.localizer import Localizer
from c2nlos_clients import Subscriber

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from support.live import live_daemon
from support.scenarios import scored
from support.truth.detectors import STREAM, Array, Point

PLACE_M = (0.3, -0.2, 1.8)
FLOOD_PHOTONS = 10e6 / 130 / 8  # Of each detector in a revolution.


def accuracy() -> None:
    """Print one revolution's RMSE over the bound."""
    print("| Detectors | Found | RMSE, mm | Bound, mm | Ratio |\n|---|---|---|---|---|")
    four = Array.staring(4)
    unlike = replace(
        four.with_rig(0, fwhm_ps=40).with_rig(1, fwhm_ps=250, ambient=5000),
        brightness=(0.5, 2, 1, 1),
    )
    for name, array in (("4", four), ("16", Array.staring(16)), ("4, all unlike", unlike)):
        frames, localizer = (
            array.frames([Point(PLACE_M, 50)], 420),
            Localizer(array.settings().search),
        )
        results = [localizer.step(frame) for frame in frames][20:]
        errors_m = [
            np.subtract(r.detections[0].position_m, PLACE_M) for r in results if r.detections
        ]
        rmse_mm = 1e3 * np.sqrt(np.square(errors_m).sum(axis=1).mean())
        bound_mm = 1e3 * np.sqrt(np.trace(array.bound_m2(np.array(PLACE_M), 50)))
        found = len(errors_m) / len(results)
        print(
            f"| {name} | {found:.1%} | {rmse_mm:.2f} | {bound_mm:.2f} | {rmse_mm / bound_mm:.2f} |"
        )


def dim() -> None:
    """Print how well 5 photons in each of 4 detectors hold a point, and any false rows."""
    print("| Seed | Within 3 cm | After 0.25 s | Ids |\n|---|---|---|---|")
    for seed in range(3):
        array, point = Array.staring(4, seed), Point(PLACE_M, 5, speed_m_s=1 / np.hypot(1, 0.21))
        localizer = Localizer(array.settings().search, detections=False)
        run = [(frame.time_s, localizer.step(frame)) for frame in array.frames([point], 1300)]
        got = scored(run, [point], 0.03)
        print(f"| {seed} | {got.held:.1%} | {got.is_held[33:].mean():.1%} | {got.ids} |")
    rows = 0
    for seed in range(6):
        array = Array.staring(4, 10 + seed)
        localizer = Localizer(array.settings().search, detections=False)
        rows += sum(len(localizer.step(frame).tracks) for frame in array.frames([], 1300))
    print(f"\nRows in an empty minute: {rows}")


def floods() -> dict[str, Array]:
    """Return rigs of 8 detectors that give 10 million records a second."""
    wall = {"aim": "confocal", "at_m": (0.0, 0.0), "direct": 0.85 * FLOOD_PHOTONS}
    return {
        "staring, ambient light": Array.staring(8, ambient=FLOOD_PHOTONS - 200),
        "confocal, the wall's return": Array.staring(8, ambient=0.15 * FLOOD_PHOTONS - 200, **wall),
    }


def flood() -> None:
    """Print the CPU time of a revolution in each stage."""
    print("| Light | Records a second | Ingest, ms: mean, 99 % | Localizer | Held | False |")
    print("|---|---|---|---|---|---|")
    for name, array in floods().items():
        point = Point(PLACE_M, 200, speed_m_s=1.0)
        words = array.words([point], 200)
        ingest = Ingest(array.settings(), STREAM)
        localizer = Localizer(ingest.settings.search, detections=False)
        times_ms, run = [], []
        for block in np.array_split(words, 200):
            began = time.thread_time()
            with ONE_THREAD:
                frames = ingest.feed(block)
            between = time.thread_time()
            results = [(frame, localizer.step(frame)) for frame in frames]
            times_ms.append((1e3 * (between - began), 1e3 * (time.thread_time() - between)))
            run += [(frame.time_s, result) for frame, result in results]
        got = scored(run[40:], [point], 0.03)
        cells = [
            f"{ms.mean():.2f}, {np.percentile(ms, 99):.1f}" for ms in np.array(times_ms[40:]).T
        ]
        rate = len(words) / ingest.time_s
        print(f"| {name} | {rate:,.0f} | {' | '.join(cells)} | {got.held:.1%} | {got.false_rows} |")


def live(seconds: float = 6.0) -> None:
    """Replay each flood through the daemon while it records, and count what a subscriber gets."""
    print("| Light | Revolutions received | Tracked | Recording | Drops |\n|---|---|---|---|---|")
    for name, array in floods().items():
        words = array.words([Point(PLACE_M, 200, speed_m_s=1.0)], round(130 * seconds))
        with tempfile.TemporaryDirectory() as folder:
            with PtuWriter(Path(folder, "in.ptu"), STREAM, settings=array.settings()) as writer:
                writer.write(words)
            arguments, tracks, drops = ["--replay", "in.ptu", "--record", "out.ptu"], {}, {}
            with (
                live_daemon(folder, args=arguments, wait=False) as daemon,
                Subscriber(daemon.publish, ["positions", "status"]) as stream,
            ):
                while daemon.process.poll() is None:
                    topic, body = stream.receive(0.5) or (None, None)
                    if topic == "positions":
                        tracks[body["frame"]] = len(body["tracks"])
                    elif topic == "status":
                        drops = {key: count for key, count in body["drops"].items() if count}
            kept = np.concatenate(list(open_recording(Path(folder, "out.ptu")).blocks()))
        same = "identical" if np.array_equal(kept, words) else "DIFFERENT"
        print(
            f"| {name} | {len(tracks):,} of {max(tracks) - min(tracks) + 1:,} "
            f"| {list(tracks.values()).count(1):,} | {len(kept):,} records, {same} | {drops} |",
            flush=True,
        )


def main() -> None:
    """Print the tables."""
    parts = {"accuracy": accuracy, "dim": dim, "flood": flood, "live": live}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    only = parser.parse_args().only
    for name, part in parts.items():
        if only in (None, name):
            part()
            print()


if __name__ == "__main__":
    main()
