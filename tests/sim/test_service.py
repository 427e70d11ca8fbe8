"""The simulator in real time: the PicoHarp's blocks, the truth topic, and its drivers' faults."""

import math
import threading
import time
import zlib
from contextlib import closing, contextmanager

import numpy as np
import pytest

from c2nlos.errors import DeviceError, InputError, StreamBrokenError
from c2nlos.ingest.t3 import Decoder
from c2nlos.rig.waveform import circle_waveform
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_sim.devices import SimScanner, SimTagger
from c2nlos_sim.fifo import Fifo
from c2nlos_sim.service import SimulatorService
from support.live import wait_for
from support.simulated_rigs import SIMULATED


def filled(count_hz, duration_s):
    """A FIFO given evenly spaced photons, from a laser so slow that no overflow is needed."""
    fifo, count = Fifo(0.0, 65_536 / duration_s), round(count_hz * duration_s)
    words = (1 << 28 | np.arange(count) * 65_536 // count).astype(np.uint32)
    fifo.put(words, duration_s)
    return fifo, words


def test_blocks_are_as_asked_and_never_early():
    fifo, words = filled(100e3, 0.1)
    assert fifo.take(0.005, 0) is None
    assert fifo.full_s == pytest.approx(0.00512, abs=2e-5)
    blocks = [fifo.take(0.0052, 0)]
    fifo.ask(2048)
    assert fifo.take(0.025, 0.0052) is None
    blocks.append(fifo.take(0.05, 0.0052))
    assert list(map(len, blocks)) == [512, 2048]
    assert np.array_equal(np.concatenate(blocks), words[:2560])


def test_in_the_dark_a_read_waits_80_ms_for_what_there_is():
    fifo, _ = filled(300, 1)
    assert fifo.full_s == math.inf and fifo.take(0.079, 0) is None
    assert len(fifo.take(0.081, 0)) == 25


@pytest.mark.parametrize("count", [0, 1000, 131_584])
def test_a_block_is_a_multiple_of_512_up_to_131072(count):
    with pytest.raises(InputError, match="multiple of 512"):
        filled(300, 1)[0].ask(count)


def test_the_fifo_overruns_when_its_reader_stays_away_for_256k_records():
    fifo, _ = filled(5e6, 0.1)
    fifo.reader_away(0.052)
    assert not fifo.overrun
    fifo.reader_away(0.001)
    assert fifo.overrun


@contextmanager
def serving(changes=None, address=None):
    """Yield settings that reach a simulator in a thread, and the list of what it publishes."""
    reach = {"devices.service_address": address or free_addresses(1)[0], "supervision.hang_s": 30}
    settings = SIMULATED.changed(reach | (changes or {}))
    service, published, stop = SimulatorService(settings), [], threading.Event()

    def serve():
        with closing(service):
            while not stop.is_set():
                published.extend(service.step())

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield settings, published
    finally:
        stop.set()
        thread.join()


@contextmanager
def opened(driver, settings):
    with closing(driver(settings)) as device:
        device.open()
        yield device


def test_words_come_no_sooner_than_their_time_with_the_truth_and_a_checksum(tmp_path):
    sent = tmp_path / "words.bin"
    truth = {"scene": "still", "words_file": str(sent), "wall_cps": 50e3, "ambient_cps": 10e3}
    with (
        serving({"simulator": truth}) as (settings, published),
        opened(SimScanner, settings) as scanner,
        opened(SimTagger, settings) as tagger,
    ):
        circle = circle_waveform(settings)
        scanner.loop(circle.volts, circle.sample_rate_hz)
        scanner.shutter(True)
        began_s, began_ns, decoder, data = time.perf_counter(), time.time_ns(), Decoder(), b""
        tagger.start()
        while sum(topic == "truth" for topic, _ in published) < 20 or len(data) < 20_000:
            if len(words := tagger.read()):
                assert decoder.records(words).sync[-1] / 10e6 < time.perf_counter() - began_s + 2e-4
                data += words.tobytes()
    assert sent.read_bytes().startswith(data)
    truths = [body for topic, body in published if topic == "truth"]
    assert [body["frame"] for body in truths] == list(range(len(truths)))
    assert np.diff([body["time_s"] for body in truths]) == pytest.approx(0.00769, abs=1e-6)
    last = truths[-1]
    assert began_ns < last["end_unix_ns"] < time.time_ns()
    assert last["crc32"] == zlib.crc32(sent.read_bytes()[: 4 * last["words_sent"]])
    assert [(o["name"], o["position_m"]) for o in last["objects"]] == [("point", [0.4, -0.25, 2])]
    states = [(body["looping"], body["shutter_open"]) for t, body in published if t == "rig"]
    assert (True, True) in states


def test_a_reader_that_stalls_is_told_of_the_overrun_and_can_start_again():
    bright = {"simulator.wall_cps": 5e6, "simulator.dead_time_ns": 0, "devices.scanner": "none"}
    with serving(bright) as (settings, published), opened(SimTagger, settings) as tagger:
        tagger.start()
        wait_for(lambda: sum(topic == "rig" for topic, _ in published) > 6)
        with pytest.raises(StreamBrokenError, match="FIFO overran"):
            wait_for(lambda: len(tagger.read()))
        tagger.stop()
        tagger.start()
        assert wait_for(lambda: len(tagger.read())) % 512 == 0


def test_a_second_tagger_takes_the_stream_from_the_first():
    with (
        serving() as (settings, _),
        opened(SimTagger, settings) as first,
        opened(SimTagger, settings) as second,
    ):
        first.start()
        second.start()
        with pytest.raises(StreamBrokenError, match="Another driver"):
            wait_for(lambda: len(first.read()))
        first.stop()
        assert wait_for(lambda: len(second.read()))


def test_drivers_notice_a_simulator_that_has_gone_or_was_restarted():
    with serving() as (settings, _):
        hasty = SimScanner(settings.changed({"supervision.hang_s": 1}))
        patient = SimScanner(settings)
        hasty.open()
        patient.open()
    with closing(hasty), pytest.raises(DeviceError, match="does not answer"):
        hasty.poll()
    with serving(address=settings.devices.service_address), closing(patient):
        with pytest.raises(DeviceError, match="was restarted"):
            patient.poll()
        patient.open()
        patient.poll()


def test_a_driver_without_its_simulator_says_how_to_get_one():
    with pytest.raises(DeviceError, match="c2nlos run --sim"):
        SimTagger(SIMULATED).open()


def test_a_words_file_that_cannot_be_written_is_refused_at_the_start(tmp_path):
    with pytest.raises(InputError, match=r"simulator\.words_file"):
        SimulatorService(SIMULATED.changed({"simulator.words_file": str(tmp_path)}))
