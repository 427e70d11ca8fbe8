import socket
from pathlib import Path
from types import SimpleNamespace

import pytest

from c2nlos.calibration.file import load_calibration
from c2nlos.settings import Settings
from c2nlos_daemon.net.ports import free_addresses
from c2nlos_sim.rig import SimulatedRig
from c2nlos_sim.virtual import VirtualScanner, VirtualTagger
from support.fake_rig import Light, install_example_plugin

SHUTTER = "port1/line0"


@pytest.fixture
def doctor(cli, tmp_path, monkeypatch):
    """Run it on these settings and free ports; return the exit code and the lines by check."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("c2nlos_clients.viewer.display.display_problem", lambda: None)

    def run(toml, *flags, addresses=None):
        publish, control = addresses or free_addresses(2)
        network = f"network = {{publish = '{publish}', control = '{control}'}}\n"
        (tmp_path / "rig.toml").write_text(network + toml, encoding="utf-8")
        code, out, err = cli("doctor", "--config", "rig.toml", *flags)
        assert "Traceback" not in err
        lines = {line[6:23].strip(): (line[:6].strip(), line[23:]) for line in out.splitlines()}
        assert len(lines) == len(out.splitlines())
        assert code == any(verdict == "FAIL" for verdict, _ in lines.values())
        return lines

    return run


@pytest.fixture
def bench(doctor, standin, daqmx, model):
    """Run it on both real drivers, over a simulated rig that has these `truth` settings."""

    def run(toml="", *flags, truth=None, shutter=SHUTTER, **more):
        quiet = {"scene": "empty", "wall_cps": 100e3, "ambient_cps": 10e3, **(truth or {})}
        settings = Settings().changed({"simulator": quiet, "wall.yaw_deg": 20})
        rig = SimulatedRig(settings)
        rig.shutter(not shutter)
        daqmx.rig = VirtualScanner(rig)
        Light(standin, settings, lambda window: VirtualTagger(rig, window))
        wiring = f"picoharp.library = '{standin.path}'\ndaq.shutter_output = '{shutter}'\n"
        wiring += f"devices.tagger = '{model}'\n"
        return doctor(f"{wiring}daq.shutter_ms = 0\nwall.yaw_deg = 20\n{toml}", *flags, **more)

    return run


def not_ok(lines):
    return {check: verdict for check, (verdict, _) in lines.items() if verdict != "ok"}


def test_a_sound_rig_passes_and_is_left_parked(bench, daqmx):
    lines = bench("", "--move")
    assert not_ok(lines) == {"calibration": "warn"}
    assert len(lines) == 16
    assert "130.039 Hz" in lines["mirrors"][1] and lines["markers"][1].startswith("130.04")
    assert lines["sync rate"][1] == "10.0000 MHz, from PicoHarp 300 1020300."
    assert len(daqmx.played) > 2 and not daqmx.lines[SHUTTER] and not daqmx.held_v.any()


def test_a_shutter_that_would_not_fail_safe_is_warned_of(bench, daqmx):
    daqmx.has_watchdog = False
    lines = bench("daq.shutter_open_level = 'low'", "--duration", "0.2")
    assert lines["shutter"][0] == "warn" and "pull-downs" in lines["shutter"][1]
    assert lines["scanner"][0] == "warn" and "no watchdog" in lines["scanner"][1]


def test_a_calibration_that_lies_unused_is_noticed(bench):
    Path("calibration.toml").touch()
    verdict, text = bench()["calibration"]
    assert verdict == "warn" and 'Put calibration = "calibration.toml" at the top of rig' in text


def test_nothing_moves_unless_asked(bench, daqmx):
    lines = bench()
    assert not_ok(lines) == {"calibration": "warn"} | dict.fromkeys(
        ("mirrors", "markers", "wall return"), "skip"
    )
    assert "--move" in lines["markers"][1]
    assert daqmx.played == [] and not daqmx.lines[SHUTTER]


def test_without_a_shutter_the_still_spot_shows_the_wall(bench, daqmx):
    lines = bench(shutter="", truth={"delay_ns": 5})
    # Light takes 13.3 ns to a wall 2 m away and back.
    assert lines["wall return"][0] == "ok" and lines["wall return"][1].startswith("18.")
    assert daqmx.played == []


@pytest.mark.parametrize(
    ("toml", "truth", "device", "check", "verdict", "words"),
    [
        ("", {}, {"laser_hz": 0}, "sync rate", "FAIL", "Switch the laser on"),
        ("", {}, {"count_hz": 0}, "count rate", "FAIL", "detector_level_mv"),
        ("", {}, {"count_hz": 1_500_000}, "count rate", "warn", "Pile-up"),
        ("", {}, {"features": 1}, "tagger", "FAIL", "paid options"),
        ("", {}, {"laser_hz": 11_000_000}, "markers", "FAIL", "mirrors turn at 130.039"),
        ("", {"marker_loss": 1}, {}, "markers", "FAIL", "daq.marker_output"),
        ("", {"marker_loss": 0.05}, {}, "markers", "warn", "lost markers"),
        ("scan.marker = 3", {}, {}, "markers", "FAIL", "set scan.marker = 1"),
        ("", {"delay_ns": 50}, {}, "wall return", "FAIL", "0.0 to 32.8 ns"),
        ("", {"delay_ns": 10}, {}, "wall return", "warn", "search volume reaches beyond"),
        ("daq.device = 'Dev7'", {}, {}, "scanner", "FAIL", "finds Dev1"),
        ("daq.marker_output = 'ctr9'", {}, {}, "mirrors", "FAIL", "pinout"),
        ("mirrors.park_v = [6, 0]", {}, {}, "circle", "FAIL", "park_v"),
        ("scan.radius_m = 1.5", {}, {}, "circle", "FAIL", "largest radius"),
        ("calibration = 'gone.toml'", {}, {}, "calibration", "FAIL", "c2nlos calibrate"),
    ],
)
def test_each_fault_gets_its_own_line_and_cure(
    bench, standin, daqmx, toml, truth, device, check, verdict, words
):
    standin.set(**device)
    lines = bench(toml, "--move", "--duration", "0.4", truth=truth)
    assert lines[check][0] == verdict and words in lines[check][1]
    assert [name for name, said in not_ok(lines).items() if said == "FAIL"] in ([], [check])
    assert len(lines) == 16
    assert not daqmx.lines.get(SHUTTER) and not daqmx.held_v.any()


@pytest.mark.parametrize("model", ["timeharp260"])
def test_missing_markers_come_with_what_the_models_inputs_need(bench):
    verdict, text = bench("", "--move", "--duration", "0.2", truth={"marker_loss": 1})["markers"]
    assert verdict == "FAIL" and "edges of 10 ns or less" in text


def test_a_rig_that_sees_no_wall_is_not_told_of_a_wall_return(bench):
    gated = {"gate_ns": (9.0, 12.0), "ambient_cps": 1e6}
    lines = bench("time_zero.source = 'rig'", "--duration", "0.2", truth=gated, shutter="")
    assert lines["wall return"][0] == "skip"


def test_the_mirrors_can_be_tried_with_the_laser_off(bench, standin, daqmx):
    standin.set(laser_hz=0)
    lines = bench("", "--move", "--duration", "0.2")
    assert [lines[check][0] for check in ("sync rate", "mirrors")] == ["FAIL", "ok"]
    assert daqmx.marker and not daqmx.lines[SHUTTER] and not daqmx.held_v.any()


def test_the_duration_is_obeyed_or_refused(bench, cli):
    assert bench("", "--duration", "0.3")["stream"][1].endswith("in 0.3 s.")
    code, out, err = cli("doctor", "--duration", "nan")
    assert (code, out) == (2, "") and "--duration" in err


def test_a_fault_in_mid_scan_is_not_blamed_on_the_tagger(bench, daqmx):
    daqmx.faults["is_task_done"] = -200621
    lines = bench("", "--move")
    assert lines["mirrors"][0] == "FAIL" and "on_board_memory" in lines["mirrors"][1]
    assert [lines[check][0] for check in ("stream", "markers")] == ["ok", "skip"]


def test_outputs_that_do_not_hold_are_reported(bench, daqmx):
    daqmx.read_error_v = 0.5
    verdict, text = bench("", "--move")["mirrors"]
    assert verdict == "warn" and "outputs hold" in text


def test_mirrors_that_ignore_their_volts_are_noticed(bench, monkeypatch):
    loop = SimulatedRig.loop
    monkeypatch.setattr(SimulatedRig, "loop", lambda rig, volts, hz: loop(rig, 0 * volts, hz))
    lines = bench("", "--move")
    assert lines["markers"][0] == "ok"
    assert lines["wall return"][0] == "warn" and "driver boards" in lines["wall return"][1]


@pytest.mark.parametrize("model", ["picoharp", pytest.param("multiharp", marks=pytest.mark.slow)])
def test_a_rig_calibrated_through_the_real_drivers_passes_until_it_is_knocked(bench, cli, daqmx):
    wall = {"distance_m": 1.8, "yaw_deg": 28, "pitch_deg": -10}
    truth = {"wall": wall, "lag_us": (220, 310), "gain": (0.9, 0.97), "delay_ns": 64}
    truth["wall_cps"] = 400e3
    bench("picoharp.binning = 3", truth=truth)
    code, _, err = cli("calibrate", "rig.toml", "--yes")
    assert code == 0, err
    assert not daqmx.lines[SHUTTER] and not daqmx.held_v.any()
    found = load_calibration(Path("calibration.toml"))
    assert found.wall.model_dump() == pytest.approx(wall, rel=0.03)
    assert found.mirrors.lag_us == pytest.approx(truth["lag_us"], abs=10)

    toml = "calibration = 'calibration.toml'"
    assert not_ok(bench(toml, "--move", truth=truth)) == {}
    wall["yaw_deg"] += 4
    verdict, text = bench(toml, "--move", truth=truth)["wall return"]
    assert verdict == "warn" and "from the calibration" in text


@pytest.mark.parametrize(("times", "verdict"), [(1, "warn"), (3, "FAIL")])
def test_a_broken_stream_is_tried_again(bench, standin, times, verdict):
    standin.fail("PH_ReadFiFo", -37, times)
    lines = bench()
    assert lines["stream"][0] == verdict and "USB" in lines["stream"][1]


def test_an_interruption_parks_the_mirrors(bench, daqmx, monkeypatch):
    def interrupt(*_):
        assert daqmx.lines[SHUTTER]
        raise KeyboardInterrupt

    monkeypatch.setattr("c2nlos_daemon.doctor.light.listen", interrupt)
    with pytest.raises(AssertionError, match="130"):  # The exit code.
        bench("", "--move")
    assert not daqmx.lines[SHUTTER] and not daqmx.held_v.any()


def test_a_port_in_use_fails_and_the_scanner_is_left_alone(bench, daqmx):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        lines = bench("", "--move", addresses=(address, *free_addresses(1)))
    assert lines["ports"][0] == "FAIL" and address in lines["ports"][1]
    assert lines["scanner"][0] == "skip" and daqmx.lines == {}


def test_with_no_hardware_the_computer_is_still_checked(doctor, tmp_path, monkeypatch):
    monkeypatch.setattr("c2nlos_clients.viewer.display.display_problem", lambda: "No [b]display.")
    lines = doctor("picoharp.library = 'absent.dll'\ndevices.scanner = 'acme'")
    assert "picoquant.com" in lines["tagger library"][1]
    assert "nidaq, sim" in lines["scanner library"][1]
    assert [lines[check][0] for check in ("ports", "disk", "markers")] == ["ok", "ok", "skip"]
    assert lines["Qt"] == ("warn", "No [b]display.")
    assert [path.name for path in tmp_path.iterdir()] == ["rig.toml"]


def test_a_later_taggers_missing_library_is_named(doctor):
    toml = "devices = {tagger = 'hydraharp', scanner = 'none'}\ntagger.library = 'absent.dll'"
    verdict, text = doctor(toml)["tagger library"]
    assert verdict == "FAIL" and "HHLib" in text and "picoquant.com" in text


def test_a_background_that_a_run_would_refuse_fails(doctor):
    toml = "background = 'gone.npz'\ndevices = {tagger = 'acme', scanner = 'none'}"
    verdict, text = doctor(toml)["background"]
    assert verdict == "FAIL" and "gone.npz" in text


@pytest.mark.parametrize(
    ("folder", "free_mb", "verdict"),
    [("a/b", 1000, "warn"), ("a/b", 100, "FAIL"), ("rig.toml/a", 1e6, "FAIL")],
)
def test_the_disk(doctor, monkeypatch, folder, free_mb, verdict):
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=free_mb * 1e6))
    toml = f"devices = {{tagger = 'acme', scanner = 'none'}}\nstorage.folder = '{folder}'"
    found, text = doctor(toml)["disk"]
    assert found == verdict and "storage.folder" in text


def test_the_simulator_passes(doctor):
    lines = doctor("simulator.wall_cps = 2e5\nsupervision.hang_s = 30", "--sim", "--move")
    assert not_ok(lines) in ({}, {"stream": "warn"})  # A loaded machine may overrun its FIFO once.


def test_the_manuals_plug_in_passes(doctor, tmp_path, monkeypatch):
    lines = doctor(install_example_plugin(tmp_path, monkeypatch), "--move")
    assert not_ok(lines) == {"calibration": "warn"}
    assert lines["wall return"][1].startswith("5.0 to 5.0 ns")


@pytest.mark.parametrize(
    ("power_mw", "verdict", "said"),
    [(0.1, "ok", "The wall returns"), (2, "warn", "light.wall_return to about 2e-05")],
)
def test_the_light_is_compared_with_the_plan(bench, power_mw, verdict, said):
    # The simulated rig returns 100,000 photons a second from the wall, and has 10,000 ambient.
    light = f"light = {{power_mw = {power_mw}, ambient_lux = 4}}"
    found, text = bench(light, "--move", "--duration=0.2")["light"]
    assert found == verdict and said in text
