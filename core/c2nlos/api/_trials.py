"""`c2nlos.track_each`: many trials at once, with one table that sums them up.

Each trial runs in a fresh interpreter, which runs this module. A crash then loses only that trial,
and a user's script needs no `if __name__ == "__main__"`, as it would with `multiprocessing`.
"""

import csv
import json
import logging
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from dataclasses import replace
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

from c2nlos._arguments import Files, expanded
from c2nlos._options import takes
from c2nlos._sources.config import Config
from c2nlos._sources.notes import Notes, printing_notes
from c2nlos._sources.opening import open_source
from c2nlos._util.wording import named
from c2nlos.api._requests import TrackRequest
from c2nlos.errors import C2nlosError, InputError
from c2nlos.files._cells import as_text
from c2nlos.files._movie import FORMATS
from c2nlos.files._provenance import provenance_of, saving
from c2nlos.files.kinds import FIGURE_SUFFIXES, SUMMARY_HEADING, kind_of
from c2nlos.files.output import HDF5_SUFFIXES, listed, require_replaceable, require_suffix
from c2nlos.files.parts import part_of
from c2nlos.files.tag_file import SUFFIXES

Row = dict[str, Any]

_MOST_MESSAGES = 1000


@takes(TrackRequest)
@printing_notes()
def track_each(asked: TrackRequest) -> list[Row]:
    """Track every trial in a folder or a list, on all cores, and return a row for each.

    `out` is a folder, or the name of the summary's CSV file. Each trial's tracks go beside the
    summary, as NAME.tracks.csv. So do its `events`, and any figure or animation that `out` also
    lists: "plan.gif" becomes NAME.plan.gif. A trial that fails has the `status` "failed" and a
    `message`.
    """
    summary, pictures = summary_and_pictures(asked.out)
    trials = _trials(asked)
    inputs = [*(part for parts in trials.values() for part in parts)]
    inputs += map(Path, filter(None, (asked.background, asked.config)))
    settings = Config(Path(asked.config)).settings if asked.config else None
    require_replaceable(summary, inputs, "summary", asked.force)
    jobs = (
        replace(
            asked,
            files=parts,
            out=[summary.with_name(f"{name}.{end}") for end in ("tracks.csv", *pictures)],
            events=asked.events and summary.with_name(f"{name}.{Path(asked.events).name}"),
            progress=None,
        )
        for name, parts in trials.items()
    )
    pool = ThreadPoolExecutor(os.cpu_count())
    try:
        futures = [pool.submit(_in_new_process, job) for job in jobs]
        for done, _ in enumerate(as_completed(futures), 1):
            if asked.progress:
                asked.progress(done / len(futures))
    finally:
        pool.shutdown(cancel_futures=True)  # After Ctrl-C, no further trial begins.
    blank = dict.fromkeys(SUMMARY_HEADING.split(","))
    rows = [
        blank | {"trial": name} | each.result() for name, each in zip(trials, futures, strict=True)
    ]
    Notes().warn(*(f"{row['trial']}: {row['message']}" for row in rows if row["message"]))
    readable = [path for path in inputs if os.access(path, os.R_OK)]
    provenance = provenance_of(readable, vars(asked), settings)
    with (
        saving(summary, provenance, source=inputs, kind="summary", force=asked.force) as scratch,
        # Excel takes a file for UTF-8 only if it begins with the byte-order mark.
        scratch.open("w", encoding="utf-8-sig", errors="backslashreplace", newline="") as file,
    ):
        writer = csv.writer(file)
        writer.writerow(blank)
        for row in rows:
            writer.writerow(
                as_text(cell) if isinstance(cell, str) else cell for cell in row.values()
            )
    return rows


def summary_and_pictures(out: Files | None) -> tuple[Path, list[str]]:
    """Return where the summary goes, and the names of the pictures that every trial is to get."""
    paths = [expanded(name) for name in listed(out)]
    pictures = [path for path in paths if path.suffix.lower() in (*FIGURE_SUFFIXES, *FORMATS)]
    names = [path for path in paths if path not in pictures]
    if len(names) != 1 or str(names[0]) == "-":
        raise InputError(
            f"Give {named('out')} one folder, or one CSV file for the summary. Besides that, it "
            "can name only figures and animations, which are then made for each trial."
        )
    summary = names[0]
    if summary.is_dir() or summary.suffix.lower() != ".csv":
        if not summary.is_dir():
            require_suffix(summary, (".csv",), ".csv")
        summary /= "summary.csv"
    return summary, [path.name for path in pictures]


def _trials(asked: TrackRequest) -> dict[str, list[Path]]:
    """Return the files of each trial, under a name that no other trial has."""
    files: list[Path] = []
    for path in map(expanded, listed(asked.files)):
        if path.is_dir():
            files += filter(_is_trial, sorted(path.iterdir()))
        else:  # Windows leaves wildcards to the program.
            files += ("*" in path.name and sorted(path.parent.glob(path.name))) or [path]
    recordings: dict[Path, list[Path]] = {}
    for path in dict.fromkeys(files):
        recordings.setdefault(path.parent / part_of(path)[0], []).append(path)
    trials: dict[str, list[Path]] = {}
    for whole, parts in recordings.items():
        taken = {name.lower() for name in trials}
        names = (whole.stem + f"-{n}" * (n > 1) for n in range(1, len(taken) + 2))
        trials[next(name for name in names if name.lower() not in taken)] = parts
    if not trials:
        raise InputError("There is no recording or histogram sequence there. Check the folder.")
    return trials


def _is_trial(path: Path) -> bool:
    if path.name.startswith(".") or not path.is_file():
        return False
    if path.suffix.lower() in (".npz", ".mat", *HDF5_SUFFIXES):
        return (
            os.access(path, os.R_OK) and not kind_of(path) and open_source(path).kind == "sequence"
        )
    return path.suffix.lower() in SUFFIXES


def _in_new_process(job: TrackRequest) -> Row:
    # Without -P, a user's file in the current folder could take the place of a module.
    command = [sys.executable, "-P", "-m", __name__]
    done = subprocess.run(command, input=pickle.dumps(job), capture_output=True, check=False)
    if done.returncode == 0:
        return dict(json.loads(done.stdout.splitlines()[-1]))
    last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
    return {"status": "failed", "message": f"It ended with code {done.returncode}. {last_words}"}


def _tracked(job: TrackRequest) -> Row:
    from c2nlos.api.tracking import track

    logging.getLogger().addHandler(said := BufferingHandler(_MOST_MESSAGES))
    logging.getLogger("c2nlos").setLevel(logging.INFO)
    try:
        tracks = track(**vars(job))
    except (C2nlosError, OSError) as error:
        return {"status": "failed", "message": str(error)}
    frames = (tracks.provenance or {}).get("frames", {"first_s": 0, "last_s": 0, "count": 0})
    _, at_once = np.unique(tracks["frame"], return_counts=True)
    return {
        "status": "ok",
        "duration_s": round(frames["last_s"] - frames["first_s"], 3),
        "frames": frames["count"],
        "seen": round(len(at_once) / max(frames["count"], 1), 4),
        "tracks": len(set(tracks["track_id"]) - {-1}),
        "most_at_once": int(at_once.max(initial=0)),
        "rows": tracks.rows,
        "tracks_file": Path(listed(job.out)[0]).name,
        "message": " ".join(record.getMessage() for record in said.buffer),
    }


if __name__ == "__main__":
    print("\n" + json.dumps(_tracked(pickle.load(sys.stdin.buffer))))
