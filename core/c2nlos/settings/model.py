"""All the settings of a rig."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any, Self

from pydantic import model_validator

from c2nlos._arguments import checks_arguments
from c2nlos.model.scan_pattern import ScanPattern
from c2nlos.settings._room_coordinates import RoomCoordinates
from c2nlos.settings._zones import Zones
from c2nlos.settings.base import Section
from c2nlos.settings.detectors import MAX_DETECTORS, RigDetector
from c2nlos.settings.devices import Daq, Devices, PicoHarp
from c2nlos.settings.light import Light
from c2nlos.settings.rig import Corner, Detector, Mirrors, Scan, TimeZero, Uncertainty, Wall
from c2nlos.settings.search import Search
from c2nlos.settings.service import Network, Storage, Supervision
from c2nlos.settings.simulator import Simulator
from c2nlos.settings.swabian import Swabian
from c2nlos.settings.tagger import LIMITS, Limits, TaggerSetup, TimeTagger
from c2nlos.settings.validation import validate

SETTINGS_VERSION = 1
# A recording says how it was measured. It has no say in sockets, drivers or where files go.
MEASUREMENT_SECTIONS = (
    "scan",
    "detector",
    "time_zero",
    "wall",
    "corner",
    "mirrors",
    "uncertainty",
    "search",
)

# A pattern keeps the tables that it has made.
_pattern = lru_cache(maxsize=2 * MAX_DETECTORS)(ScanPattern)


class Settings(Section):
    """A whole settings file. Every key has a default."""

    version: int = SETTINGS_VERSION
    """The version of the settings format that this file uses."""
    calibration: str | None = None
    """The file that `c2nlos calibrate` wrote for this rig. Its values replace the keys that it
    measured."""
    background: str | None = None
    """A file with a capture of the empty room, to be used from the start of the run."""
    scan: Scan = Scan()
    detector: Detector = Detector()
    time_zero: TimeZero = TimeZero()
    wall: Wall = Wall()
    corner: Corner = Corner()
    mirrors: Mirrors = Mirrors()
    uncertainty: Uncertainty = Uncertainty()
    search: Search = Search()
    zones: Zones = ()
    """Boxes in the hidden space. c2nlos reports when a track enters or leaves one. Write a
    `[[zones]]` table for each."""
    light: Light | None = None
    room_coordinates: RoomCoordinates | None = None
    devices: Devices = Devices()
    picoharp: PicoHarp = PicoHarp()
    tagger: TimeTagger = TimeTagger()
    swabian: Swabian = Swabian()
    daq: Daq = Daq()
    network: Network = Network()
    storage: Storage = Storage()
    supervision: Supervision = Supervision()
    simulator: Simulator = Simulator()

    @property
    def detectors(self) -> tuple[RigDetector, ...]:
        """The detectors in use. A rig with no `[[detector.channels]]` has one.

        `scan.channel` leaves out those on other inputs.
        """
        only, zero = self.scan.channel, self.time_zero
        common = RigDetector(
            *(1, only, self.detector.at_m, 0.0, None, None, self.detector.gate_settle_ns),
            *(zero.response_fwhm_ps, zero.response_tail_fraction, zero.response_tail_ps),
        )
        return tuple(
            common._replace(number=number, **{k: v for k, v in channel if v is not None})
            for number, channel in enumerate(self.detector.channels, 1)
            if only in (0, channel.input)
        ) or (common,)

    @property
    def room(self) -> dict[str, Any] | None:
        """The keys of `[room_coordinates]`, or None if there is no such section."""
        return self.room_coordinates.model_dump() if self.room_coordinates else None

    @property
    def pattern(self) -> ScanPattern:
        """The spots of the laser and the detector that `[scan]` and `[detector]` describe."""
        scan, each_at_m = self.scan, tuple(detector.at_m for detector in self.detectors)
        return _pattern(scan.radius_m, scan.points_m, self.detector.aim, each_at_m=each_at_m)

    def of_detector(self, detector: RigDetector) -> "Settings":
        """Return the settings of a rig that has only this one of `detectors`.

        They have its spot, its response and its gate's settling time, but not its own delay.
        """
        if not self.detector.channels:
            return self
        own = detector._asdict()
        response = {key: value for key, value in own.items() if key.startswith("response_")}
        alone = {"at_m": detector.at_m, "gate_settle_ns": detector.gate_settle_ns, "channels": ()}
        return self.model_copy(
            update={
                "detector": self.detector.model_copy(update=alone),
                "time_zero": self.time_zero.model_copy(update=response),
            }
        )

    @model_validator(mode="after")
    def _chosen_input_has_a_detector(self) -> Self:
        inputs = [channel.input for channel in self.detector.channels]
        if inputs and self.scan.channel not in (0, *inputs):
            raise ValueError(
                f"scan.channel is {self.scan.channel}, but none of the [[detector.channels]] is on "
                "that input. Remove scan.channel to use them all"
            )
        return self

    @model_validator(mode="after")
    def _pulses_have_their_own_input(self) -> Self:
        inputs = [train.input for train in self.simulator.pulses]
        if self.devices.tagger == "sim" and self.scan.marker in inputs:
            raise ValueError(
                f"[[simulator.pulses]] are on input {self.scan.marker}, which is scan.marker. "
                "Give them another input"
            )
        return self

    @model_validator(mode="after")
    def _method_suits_the_rig(self) -> Self:
        if self.search.method == "paper" and not self.pattern.is_confocal_circle:
            raise ValueError('search.method "paper" needs a confocal circle. Use "events"')
        return self

    @property
    def tagger_model(self) -> str:
        """The chosen time tagger, or the one that the simulator stands in for."""
        return (self.devices.tagger == "sim" and self.simulator.tagger) or self.devices.tagger

    @property
    def tagger_section(self) -> str:
        """The section that sets the chosen time tagger up, for messages to name."""
        if self.tagger_model == "swabian":
            return "swabian"
        return "tagger" if self.tagger_model in LIMITS else "picoharp"

    @property
    def sync_offset_ps(self) -> int:
        """The chosen time tagger's sync offset."""
        own_ps = self.tagger.sync_offset_ps if self.tagger_section == "tagger" else None
        return self.picoharp.sync_offset_ps if own_ps is None else own_ps

    def tagger_setup(self, limits: Limits) -> TaggerSetup:
        """Return what a model with these limits is to be set to, or raise `ValueError`."""
        listed = tuple(channel.input for channel in self.detector.channels)
        return TaggerSetup(self.tagger, self.picoharp, self.scan.channel, limits, listed)

    def swabian_inputs(self) -> tuple[int, ...]:
        """Return the inputs that a Time Tagger records photons from, or raise `ValueError`."""
        return self.swabian.photon_inputs([detector.input for detector in self.detectors])

    @model_validator(mode="after")
    def _tagger_can_obey(self) -> Self:
        if limits := LIMITS.get(self.tagger_model):
            self.tagger_setup(limits)
        elif self.devices.tagger == "picoharp" and self.tagger.model_dump(exclude_defaults=True):
            raise ValueError(
                f"[tagger] is for {', '.join(LIMITS)}, but devices.tagger is the PicoHarp 300. "
                "Name your model there, or use [picoharp]"
            )
        elif self.tagger_model == "swabian":
            if self.tagger.model_dump(exclude_defaults=True):
                raise ValueError(f"[tagger] is for {', '.join(LIMITS)}. Use [swabian]")
            self.swabian_inputs()
        return self

    @checks_arguments
    def changed(self, changes: Mapping[str, Any], source: str = "the change") -> "Settings":
        """Return a validated copy with dotted keys replaced, as in `{"scan.radius_m": 0.4}`."""
        data = self.model_dump()
        for dotted, value in changes.items():
            *sections, key = dotted.split(".")
            table = data
            for section in sections:
                if not isinstance(table.get(section), dict):
                    table[section] = {}
                table = table[section]
            table[key] = value
        return validate(Settings, data, source)
