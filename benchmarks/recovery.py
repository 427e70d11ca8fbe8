"""How long the daemon takes to recover from each blow, and what a recording loses."""

import argparse
import random
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import ptufile

from c2nlos.files.recording import open_recording
from c2nlos_clients import Subscriber

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.live import fresh_positions, hit, live_daemon, running, wait_for

LOGGED = '[simulator]\nwords_file = "sent.bin"\n'
RECORDING = ["--sim", "--record", "run.ptu"]


def recover(name, blow):
    """Return the seconds until the object is tracked again, and the recording's fate."""
    with tempfile.TemporaryDirectory() as folder:
        with live_daemon(folder, LOGGED, RECORDING) as daemon, Subscriber(daemon.publish) as stream:
            fresh_positions(stream)
            began_s = time.perf_counter()
            if hit(daemon, name, blow)["state"] == "fault" and name == "galvo":
                daemon.ctl.resume()
            fresh_positions(stream)
            took_s = time.perf_counter() - began_s
            daemon.ctl.stop()  # In order, so that the source outlives the reader.
        recording = open_recording(Path(folder, "run.ptu"))
        words = np.concatenate(list(recording.blocks()))
        if Path(folder, "run-part2.ptu").exists():
            return took_s, "goes on in a new file"
        if any(event.kind == "gap" for event in recording.events):
            return took_s, "gap marked"
        is_whole = Path(folder, "sent.bin").read_bytes() == words.tobytes()
        return took_s, "whole" if is_whole else "DAMAGED"


def kill_everything(rng):
    """Return the seconds between the last record on disk and the kill."""
    with tempfile.TemporaryDirectory() as folder:
        with live_daemon(folder, LOGGED, RECORDING) as daemon, Subscriber(daemon.publish) as stream:
            body, family = fresh_positions(stream), daemon.family()
            time.sleep(rng.uniform(0.2, 1.5))
            killed_s = body["time_s"] + 0.5 / 130 + (time.time_ns() - body["end_unix_ns"]) / 1e9
            for member in family:
                member.kill()
            wait_for(lambda: not running(family))
        with ptufile.PtuFile(Path(folder, "run.ptu")) as file:
            words = file.read_records()
            last_s = file.decode_records(words)["time"][-1] * file.global_resolution
        if not Path(folder, "sent.bin").read_bytes().startswith(words.tobytes()):
            sys.exit("The recording is not what the simulator sent.")
        return killed_s - last_s


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=20, help="times to kill everything")
    options = parser.parse_args()
    print("| Process | Killed (s) | Frozen (s) | Recording |\n|---|---|---|---|")
    for name in ("galvo", "sim", "ingest", "localize", "publish"):
        (killed_s, fate), (frozen_s, other) = (recover(name, blow) for blow in ("kill", "suspend"))
        fates = ", ".join(dict.fromkeys([fate, other]))
        print(f"| {name} | {killed_s:.2f} | {frozen_s:.2f} | {fates} |", flush=True)
    rng = random.Random(0)
    if short_s := [kill_everything(rng) for _ in range(options.kills)]:
        print(
            f"\nEverything killed {len(short_s)} times: ptufile opened each file, short of "
            f"{np.median(short_s):.3f} s at the median and {max(short_s):.3f} s at most."
        )


if __name__ == "__main__":
    main()
