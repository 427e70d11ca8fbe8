"""The read size against a model of the FIFO, in virtual time."""

from itertools import pairwise

import numpy as np
import pytest

from c2nlos.ingest.framing import Framer
from c2nlos.model.stream import StreamInfo
from c2nlos.rig.picoharp_fifo import ReadPacer
from c2nlos.settings.rig import Scan
from support.fake_phlib import steady_words

SYNC_HZ = 10e6
FIFO_DEPTH = 262_144
MARKER_3 = 0xF0040000


def follow(rate_hz, call_s, duration_s=3.0, stall_s=0.0, drift=0.0):
    """Return, for each read, when it ended, the age of its oldest record, and the FIFO's fill.

    Each call costs `call_s`. The reader stalls once, at 1 s. Its clock runs `drift` too fast.
    """
    every = round(SYNC_HZ / rate_hz)
    pacer, now_s, sync, log = ReadPacer(0.002, SYNC_HZ, 0.0), 0.0, 0, []
    while now_s < duration_s:
        if now_s > 1:
            now_s, stall_s = now_s + stall_s, 0.0
        assert pacer.count % 512 == 0 and 512 <= pacer.count <= 131_072
        words = steady_words(sync, sync + pacer.count * every, every)
        end = sync + pacer.count * every
        now_s = max(now_s + call_s, end / SYNC_HZ)
        age_s = now_s - sync / SYNC_HZ
        log.append((now_s, age_s, age_s * rate_hz))
        pacer.update(words, now_s * (1 + drift))
        sync = end
    return np.array(log).T


@pytest.mark.parametrize("rate_hz", [1e5, 5e5, 2e6, 5e6])
def test_latency_stays_at_a_few_milliseconds(rate_hz):
    time_s, age_s, _ = follow(rate_hz, 0.0005, 0.5)
    assert age_s[time_s > 0.05].max() <= max(0.0026, 512 / rate_hz + 1e-9)


@pytest.mark.parametrize("call_s", [0.003, 0.01])
def test_slow_calls_are_met_with_larger_reads(call_s):
    _, age_s, fill = follow(2e6, call_s)
    assert fill.max() < FIFO_DEPTH / 3
    assert age_s[-20:].max() < 4 * call_s


def test_a_stall_is_made_up_at_once_and_leaves_no_trace():
    time_s, age_s, _ = follow(1e6, 0.001, 1.4, stall_s=0.1)
    assert np.count_nonzero(age_s > 0.01) <= 2
    assert age_s[time_s > 1.15].max() < 0.003


def test_a_drifting_clock_does_not_pass_for_a_backlog():
    time_s, age_s, _ = follow(5e5, 0.0005, 6.0, drift=0.003)
    assert np.median(age_s[time_s > 4]) < 0.004
    assert age_s.max() < 0.008


def test_in_the_dark_the_block_is_the_smallest():
    pacer = ReadPacer(0.002, SYNC_HZ, 0.0)
    pacer.update(np.empty(0, np.uint32), 0.08)
    assert pacer.count == 512
    pacer.update(steady_words(0, 1_600_000, 2**60), 0.16)
    assert pacer.count == 512


def paced_scan(rate_hz, revolutions, faulty=0.0):
    """Return the words of a scan with its marker on input 3, and where the reads cut them."""
    rng = np.random.default_rng(0)
    last = revolutions * SYNC_HZ / 130
    ends = np.arange(1, revolutions) * SYNC_HZ / 130
    doubled = ends[rng.random(len(ends)) < faulty] + 20
    syncs = [
        rng.uniform(0, last, round(last / SYNC_HZ * rate_hz)),
        np.arange(65_536, last, 65_536),
        np.concatenate([ends[rng.random(len(ends)) >= faulty], doubled]),
    ]
    kinds = np.repeat([0x10000000, 0xF0000000, MARKER_3], list(map(len, syncs)))
    order = np.argsort(np.concatenate(syncs))
    sync = np.concatenate(syncs).astype(np.int64)[order]
    words = (kinds[order] | sync % 65_536).astype(np.uint32)
    pacer, cuts = ReadPacer(0.01, SYNC_HZ, 0.0, marker=3), [0]
    while (end := cuts[-1] + pacer.count) < len(words):
        pacer.update(words[cuts[-1] : end], sync[end] / SYNC_HZ)
        cuts.append(end)
    return words, cuts


@pytest.mark.parametrize("rate_hz", [2e5, 5e5, 5e6])
@pytest.mark.parametrize("faulty", [0, 0.03])
def test_reads_end_just_after_the_markers(rate_hz, faulty):
    words, cuts = paced_scan(rate_hz, 260, faulty)
    markers = np.flatnonzero(words & 0xFFFF0000 == MARKER_3)[5:-2]
    beyond = np.array(cuts)[np.searchsorted(cuts, markers, "right")] - markers
    assert np.percentile(beyond, 85 if faulty else 95) <= 512
    assert len(cuts) < 2 * 259


@pytest.mark.parametrize(("rate_hz", "revolutions"), [(5e5, 1500), (5e6, 200)])
def test_a_marker_at_the_end_of_a_read_does_not_hold_its_revolution_back(rate_hz, revolutions):
    words, cuts = paced_scan(rate_hz, revolutions)
    markers = np.flatnonzero(words & 0xFFFF0000 == MARKER_3)
    framer = Framer(StreamInfo(SYNC_HZ, 8e-12), Scan(marker=3))
    waited = [
        end - markers[revolution.number + 1]
        for start, end in pairwise(cuts)
        for revolution, _ in framer.feed(words[start:end])
    ]
    assert len(waited) > revolutions - 5
    assert max(waited[5:]) <= 2 * 512


@pytest.mark.parametrize("rate_hz", [2e4, 5e5, 5e6])
def test_a_rest_follows_only_a_marker_and_ends_before_the_next_block_is_full(rate_hz):
    words, cuts = paced_scan(rate_hz, 60)
    pacer, rests = ReadPacer(0.01, SYNC_HZ, 0.0, marker=3), 0
    for first, end in pairwise(cuts):
        pacer.update(words[first:end], end / rate_hz)
        if pacer.rest_s:
            rests += 1
            assert (words[first:end] & 0xFFFF0000 == MARKER_3).any()
            assert pacer.rest_s < 0.7 * pacer.count / rate_hz
    assert rests > 10
