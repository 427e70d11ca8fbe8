"""Start-up of `info`, and time and memory of the file commands on a recording ten times as long.

Each run is a new process. Times are its CPU time, so other programs matter little. POSIX only.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

C2NLOS = [sys.executable, "-m", "c2nlos_clients"]
BASELINE = [sys.executable, "-c", "import numpy, numba"]


def cost(command: list[str]) -> tuple[float, float]:
    """Return a command's CPU time in seconds, and its peak resident memory in MB."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as child:
        _, status, used = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"This failed: {' '.join(command)}")
    return used.ru_utime + used.ru_stime, used.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def main() -> None:
    """Print the ratio, then a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10.0, help="of the usual recording")
    parser.add_argument("--repeats", type=int, default=5, help="of the start-up")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, lengths_s = Path(name), (1.0, given.seconds, 10 * given.seconds)
        brief, usual, long = paths = [str(folder / f"{n}.ptu") for n in range(3)]
        # In other processes, as a child's peak memory starts from its parent's.
        for path, length_s in zip(paths, lengths_s, strict=True):
            cost([*C2NLOS, "simulate", "--scene=orbit", f"--duration={length_s}", f"--out={path}"])
        commands = {
            "track": [f"--out={folder / 'tracks.csv'}"],
            "export": [f"--out={folder / 'sinogram.npz'}"],
            "info": [],
        }
        for command, options in commands.items():  # Fills the compiler's cache.
            cost([*C2NLOS, command, brief, *options])

        pairs = [(cost([*C2NLOS, "info", brief]), cost(BASELINE)) for _ in range(given.repeats)]
        info_s, baseline_s = (statistics.median(pair[i][0] for pair in pairs) for i in (0, 1))
        print(
            f"info on 1 s: {info_s:.2f} s, {info_s / baseline_s:.1f} times the {baseline_s:.2f} s "
            "of importing numpy and numba\n",
            flush=True,
        )
        print(f"| Command | {lengths_s[1]:g} s | {lengths_s[2]:g} s | Time ratio | Memory ratio |")
        print("|---|---|---|---|---|")
        for command, options in commands.items():
            costs = [cost([*C2NLOS, command, path, *options]) for path in (usual, long)]
            cells = [f"{time_s:.1f} s, {memory_mb:.0f} MB" for time_s, memory_mb in costs]
            cells += [f"{after / before:.2f}" for before, after in zip(*costs, strict=True)]
            print(f"| {command} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
