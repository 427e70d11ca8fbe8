"""Count what a T2 file holds. Nothing else is done with one."""

from collections.abc import Callable
from typing import Any

import numpy as np

from c2nlos.files.tag_file import TagFile

_PICOHARP, _HYDRAHARP_V1 = 0x00010203, 0x00010204


def count_t2(file: TagFile, progress: Callable[[float], None] | None = None) -> dict[str, Any]:
    """Return the records, photons, markers and duration. A PicoHarp's sync counts as a detector."""
    is_picoharp = file.record_type == _PICOHARP
    time_bits = 28 if is_picoharp else 25
    wrap = {_PICOHARP: 210_698_240, _HYDRAHARP_V1: 33_552_000}.get(file.record_type, 1 << 25)
    done = photons = markers = wraps = last = 0
    for words in file.blocks():
        channel, ticks = words >> time_bits, words & ((1 << time_bits) - 1)
        if is_picoharp:
            is_photon, is_marker = channel != 15, (channel == 15) & (ticks & 15 > 0)
            is_overflow = ~is_photon & ~is_marker
        else:
            is_photon, is_marker = channel < 64, (channel > 64) & (channel < 80)
            is_overflow = channel == 127
        most = 1 if file.record_type in (_PICOHARP, _HYDRAHARP_V1) else wrap
        wraps += int(ticks[is_overflow].clip(1, most).sum(dtype=np.int64))
        photons, markers = photons + int(is_photon.sum()), markers + int(is_marker.sum())
        last = 0 if is_overflow[-1] else int(ticks[-1])
        done += len(words)
        if progress:
            progress(done / file.records)
    tick_s = file.number("MeasDesc_GlobalResolution")
    return {
        "records": file.records,
        "photons": photons,
        "markers": markers,
        "resolution_s": tick_s,
        "duration_s": (wraps * wrap + last) * tick_s,
    }
