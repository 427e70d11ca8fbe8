import numpy as np
import ptufile
import pytest
from hypothesis import given, strategies as st

from c2nlos.files.recording import open_recording
from c2nlos.ingest.t3 import INVALID, MARKER, OVERFLOW, Decoder
from c2nlos.model.stream import PICOHARP_T3
from support.truth.t3_streams import HYDRAHARP_V1, MULTIHARP, RECORD_TYPES, Rig, cut, encode


def decode(blocks, record_type):
    decoder = Decoder(record_type)
    return [np.concatenate(part) for part in zip(*map(decoder.records, blocks), strict=True)]


def assert_equals_ptufile(path, sizes):
    with ptufile.PtuFile(path) as other:
        theirs = other.decode_records()
    recording = open_recording(path)
    words = np.concatenate(list(recording.blocks()))
    for most in sizes:
        sync, value, kind = decode(cut(words, most), recording.stream.record_type)
        # To an overflow's own time, ptufile adds the record's count of wraps.
        counted = np.where(kind == OVERFLOW, words & 0x3FF, 0)
        assert np.array_equal(sync + counted, theirs["time"])
        assert np.array_equal(np.where(kind >= 0, kind, -1), theirs["channel"].clip(-1))
        assert np.array_equal(value[kind >= 0], theirs["dtime"][kind >= 0])
        assert np.array_equal(np.where(kind == MARKER, value, 0), theirs["marker"])


@pytest.mark.parametrize("record_type", RECORD_TYPES, ids=hex)
def test_every_record_equals_ptufile_however_the_stream_is_cut(tmp_path, record_type):
    rig, rng = Rig(record_type=record_type), np.random.default_rng(record_type)
    sync = np.sort(rng.integers(0, 3_000_000, 2000))
    dtime, channel = rng.integers(0, rig.bins, 2000), rng.integers(0, 4, 2000)
    dtime[::50] = 0
    markers = np.r_[65535, 65536, 131072, rng.integers(0, 3_000_000, 97)]
    words = encode(sync, dtime, markers, record_type, rng.integers(1, 16, 100), channel)
    assert_equals_ptufile(rig.record(tmp_path / "a.ptu", words), (2, 50, 10_000))
    times, value, kind = Decoder(record_type).records(words)
    assert np.array_equal(times[kind >= 0], sync)
    assert np.array_equal(value[kind >= 0], dtime)
    assert np.array_equal(kind[kind >= 0], channel)
    assert np.array_equal(times[kind == MARKER], np.sort(markers))


@pytest.mark.parametrize(
    "name",
    ["picoquant/hydraharp_v2_t3", "streams/two_moving", "streams/empty", "streams/exit_sign"],
)
def test_sample_recordings_equal_ptufile(data, name):
    assert_equals_ptufile(data / f"{name}.ptu", (700, 200_000))


@pytest.mark.parametrize(
    ("name", "last_sync", "dtime_sum"),
    [
        ("picoharp_t3_point1.pt3", 599_926_616, 97_309_678),
        ("hydraharp_v2_t3.ptu", 49_999_358, 53_332_562),
    ],
)
def test_real_files_give_their_known_times(data, name, last_sync, dtime_sum):
    recording = open_recording(data / "picoquant" / name)
    sync, value, kind = decode(recording.blocks(999), recording.stream.record_type)
    assert sync[kind != OVERFLOW][-1] == last_sync
    assert value[kind >= 0].sum(dtype=np.int64) == dtime_sum


def test_a_marker_on_either_side_of_the_wrap_is_no_overflow():
    words = np.array([0xF001FFFF, 0xF0000000, 0xF0010000, 0x10000000, 0x50000001], np.uint32)
    sync, _, kind = Decoder().records(words)
    assert kind.tolist() == [MARKER, OVERFLOW, MARKER, 0, INVALID]
    assert sync[:4].tolist() == [65535, 65536, 65536, 65536]


@pytest.mark.parametrize(("record_type", "wraps"), [(HYDRAHARP_V1, 2), (MULTIHARP, 8)])
def test_overflow_counts_follow_the_device(record_type, wraps):
    words = np.array([0xFE000000, 0xFE000007, 5], np.uint32)
    assert Decoder(record_type).records(words).sync[-1] == 1024 * wraps + 5


def test_100_hours_of_overflows_lose_no_pulse():
    decoder, block = Decoder(), np.full(1 << 16, 0xF0000000, np.uint32)
    for _ in range(839):
        decoder.records(block)
    assert decoder.records(np.array([0x10050003], np.uint32)).sync.tolist() == [839 * 2**32 + 3]
    assert 839 * 2**32 > 100 * 3600 * 10e6


@given(
    st.lists(st.integers(0, 2**32 - 1) | st.sampled_from([0xF0000000, 0xFE000003]), min_size=1),
    st.sampled_from([PICOHARP_T3, HYDRAHARP_V1, MULTIHARP]),
)
def test_any_words_decode_the_same_one_at_a_time(words, record_type):
    words = np.array(words, np.uint32)
    whole, single = decode([words], record_type), decode(words[:, None], record_type)
    assert all(map(np.array_equal, whole, single))
    assert 0 <= whole[1].min() <= whole[1].max() < Rig(record_type=record_type).bins


def test_read_only_and_strided_words_are_taken():
    words = encode([1, 2, 3, 4], [5, 6, 7, 8])
    assert Decoder().records(words[::2]).value.tolist() == [5, 7]
    assert Decoder().records(np.frombuffer(words.tobytes(), "<u4")).sync.tolist() == [1, 2, 3, 4]
