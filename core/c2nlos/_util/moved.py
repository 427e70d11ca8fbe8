"""Keep the import paths of earlier releases working, from a table of where each module has gone."""

import importlib
import importlib.abc
import sys
from collections.abc import Callable, Sequence
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

# An old module, the modules that now hold its names, then any renames as `old=new`.
_TABLE = """
c2nlos.addresses c2nlos.settings.addresses
c2nlos.arrays c2nlos._util.arrays
c2nlos.backend c2nlos.pipeline.frames_to_tracks
c2nlos.binning c2nlos.model.sinogram
c2nlos.calibration.verdicts c2nlos.calibration.acceptance
c2nlos.captures.sequence c2nlos._sources.arrays
c2nlos.files.recording_settings c2nlos._sources.settings
c2nlos.frame c2nlos.model.frame
c2nlos.geometry c2nlos.rig.geometry
c2nlos.imaging.admm c2nlos.imaging._volumes.admm
c2nlos.imaging.ambient c2nlos._room.sinogram_ambient
c2nlos.imaging.backdrop c2nlos._room.sinogram_ambient
c2nlos.imaging.backdrop Backdrop=AmbientLight
c2nlos.imaging.backdrop find_backdrop=find_ambient
c2nlos.imaging.backdrop find_cluttered_backdrop=find_cluttered_ambient
c2nlos.imaging.circle_volume c2nlos.imaging._volumes.circle_volume
c2nlos.imaging.cone c2nlos.imaging._volumes.cone
c2nlos.imaging.diffraction c2nlos.imaging._volumes.diffraction
c2nlos.imaging.empty_room c2nlos._room.empty_room
c2nlos.imaging.fk c2nlos.imaging._volumes.fk
c2nlos.imaging.focus c2nlos.imaging._planes.focus
c2nlos.imaging.following c2nlos.imaging._planes.following
c2nlos.imaging.grid_volume c2nlos.imaging._volumes.grid_volume
c2nlos.imaging.kernels c2nlos.imaging._planes.kernels
c2nlos.imaging.lct c2nlos.imaging._volumes.lct
c2nlos.imaging.linear c2nlos.imaging._planes.linear
c2nlos.imaging.motion c2nlos.imaging._planes.motion_compensation
c2nlos.imaging.motion_compensation c2nlos.imaging._planes.motion_compensation
c2nlos.imaging.phasor c2nlos.imaging._volumes.phasor
c2nlos.imaging.plane c2nlos.imaging._planes.plane
c2nlos.imaging.plane_checks c2nlos.imaging._planes.plane_checks
c2nlos.imaging.poisson c2nlos.imaging._planes.poisson
c2nlos.imaging.radon c2nlos.imaging._planes.radon
c2nlos.imaging.subject c2nlos.imaging._planes.subject
c2nlos.imaging.target c2nlos.imaging._planes.subject
c2nlos.imaging.target Target=Subject
c2nlos.imaging.target choose_target=choose_subject
c2nlos.imaging.target clear_targets=clear_subjects
c2nlos.imaging.target find_targets=find_subjects
c2nlos.imaging.target measure_target=measure_subject
c2nlos.imaging.transient c2nlos.imaging._volumes.transient
c2nlos.ingest.ridges c2nlos.ingest.time_zero.ridges
c2nlos.ingest.shutter c2nlos.ingest.time_zero.shutter
c2nlos.ingest.time_zero c2nlos.released c2nlos.ingest.time_zero.wall
c2nlos.ingest.wall_curve c2nlos.ingest.time_zero.wall_curve
c2nlos.ingest.wall_response c2nlos.ingest.time_zero.wall_response
c2nlos.ingest.wall_search c2nlos.ingest.time_zero.wall_search
c2nlos.jit c2nlos._util.jit
c2nlos.localize.ambient c2nlos._room.ambient
c2nlos.localize.background c2nlos._room.background
c2nlos.localize.body c2nlos.localize.extent c2nlos.localize.merge_rules
c2nlos.localize.broad_light c2nlos._room.broad_light
c2nlos.localize.clutter c2nlos._room.clutter
c2nlos.localize.fit c2nlos.released fit_band=fit_band_on_spots
c2nlos.localize.halves c2nlos.localize.search.split_guess
c2nlos.localize.hough_view c2nlos.localize.search.hough_view
c2nlos.localize.kernels c2nlos.released c2nlos.localize.fit
c2nlos.localize.kernels LEVEL=LOG_WIDTH
c2nlos.localize.kernels RIPPLE=WIDTH_HARMONICS
c2nlos.localize.kernels LEVEL_INFORMATION=WIDTH_INFORMATION
c2nlos.localize.kernels levels_around=log_widths_around
c2nlos.localize.light c2nlos.localize.frame_model Light=FrameModel
c2nlos.localize.model_error c2nlos.released
c2nlos.localize.paper c2nlos.localize.paper.hough
c2nlos.localize.shadow c2nlos.released c2nlos.localize.model_error
c2nlos.localize.shadow shadow_of=slack_of
c2nlos.localize.still_light c2nlos._room.still_light
c2nlos.localize.three_points c2nlos.localize.paper.three_points
c2nlos.localize.votes c2nlos.localize.search.votes
c2nlos.pacing c2nlos.rig.picoharp_fifo
c2nlos.people.back_wall c2nlos.tracking._kalman_people.back_wall c2nlos.tracking._people.planes
c2nlos.people.body c2nlos.tracking._kalman_people.body c2nlos.tracking._people.indirect
c2nlos.people.cells c2nlos._room.cells
c2nlos.people.crowd c2nlos.tracking._kalman_people.adapters c2nlos.tracking._kalman_people.dynamics
c2nlos.people.first_seconds c2nlos.tracking._kalman_people.first_seconds
c2nlos.people.light_model c2nlos.tracking._kalman_people.light_model
c2nlos.people.room c2nlos._room.in_cells c2nlos.tracking._kalman_people.adapters
c2nlos.people.search c2nlos.tracking._kalman_people.search
c2nlos.pipeline c2nlos.pipeline.words_to_frames
c2nlos.pipeline.recording_settings c2nlos._sources.settings
c2nlos.pipeline.sequence_frames c2nlos.released
c2nlos.requests c2nlos.protocol.requests
c2nlos.response c2nlos.model.response
c2nlos.sinogram c2nlos.model.sinogram
c2nlos.tracking.faint c2nlos.tracking._points.faint
c2nlos.tracking.imm c2nlos.tracking._points.imm
c2nlos.tracking.motion c2nlos.tracking._points.imm
c2nlos.tracking.people c2nlos.tracking._kalman_people.adapters
c2nlos.tracking.person c2nlos.tracking._kalman_people.person
c2nlos.tracking.points c2nlos.tracking._points.tracker
c2nlos.tracking.reference c2nlos.localize.paper.reference
c2nlos.tracking.target c2nlos.tracking._points.track_state Target=TrackState
c2nlos.tracking.track_state c2nlos.tracking._points.track_state
c2nlos.tracking.tracker c2nlos.tracking._points.track_set Tracker=TrackSet
c2nlos.units c2nlos._util.units
c2nlos.waveform c2nlos.rig.waveform
c2nlos_clients.viewer.errands c2nlos_clients.viewer.background_tasks Errands=BackgroundTasks
c2nlos_clients.viewer.memory c2nlos_clients.viewer.preferences
c2nlos_clients.viewer.memory Memory=Preferences
c2nlos_clients.viewer.memory memory_path=preferences_path
c2nlos_clients.viewer.spool c2nlos_clients.viewer.message_cache Spool=MessageCache
c2nlos_daemon.calibrate.bench c2nlos_daemon.calibrate.measurements Bench=Measurements
c2nlos_daemon.child c2nlos_daemon.supervisor.child
c2nlos_daemon.clock c2nlos_daemon.processes.ingest.clock
c2nlos_daemon.control_server c2nlos_daemon.supervisor.control_server
c2nlos_daemon.crew c2nlos_daemon.supervisor.workers Crew=WorkerSet
c2nlos_daemon.curve c2nlos_daemon.net.keys
c2nlos_daemon.mirrors c2nlos_daemon.drivers.safe_scanner Mirrors=SafeScanner
c2nlos_daemon.ports c2nlos_daemon.net.ports
c2nlos_daemon.preflight c2nlos_daemon.supervisor.preflight
c2nlos_daemon.processes.ingest c2nlos_daemon.processes.ingest.worker
c2nlos_daemon.processes.link c2nlos_daemon.processes.channel
c2nlos_daemon.processes.link Link=SupervisorChannel
c2nlos_daemon.reader c2nlos_daemon.processes.ingest.reader
c2nlos_daemon.recorder c2nlos_daemon.processes.ingest.recorder
c2nlos_daemon.sockets c2nlos_daemon.net.sockets
c2nlos_daemon.standalone c2nlos_daemon.supervisor.standalone
c2nlos_daemon.state c2nlos_daemon.supervisor.state
c2nlos_daemon.status c2nlos_daemon.supervisor.status
c2nlos_daemon.storage c2nlos.files.naming
c2nlos_daemon.supervisor c2nlos_daemon.supervisor.supervisor
c2nlos_daemon.verbs c2nlos_daemon.supervisor.commands Verbs=Commands
c2nlos_sim.link c2nlos_sim.rpc Link=SimClient
"""


def _entry(old_module: str) -> list[str]:
    rows = (line.split() for line in _TABLE.strip().splitlines())
    return [word for old, *words in rows if old == old_module for word in words]


def old_names(old_module: str) -> Callable[[str], Any]:
    """Return a module's `__getattr__`, which finds each of its old names where it is now."""

    def find(name: str) -> Any:
        words = [] if name.startswith("__") else _entry(old_module)
        new = dict(word.split("=") for word in words if "=" in word).get(name, name)
        # A package is asked for its own submodules before they are imported.
        if not (name.islower() and _is_submodule(old_module, name)):
            for home in (word for word in words if "=" not in word):
                if new in (names := vars(importlib.import_module(home))):
                    return names[new]
        raise AttributeError(f"module {old_module!r} has no attribute {name!r}")

    return find


def _is_submodule(package: str, name: str) -> bool:
    folders = vars(sys.modules[package]).get("__path__", ())
    return PathFinder.find_spec(f"{package}.{name}", folders) is not None


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Goes last in `sys.meta_path`, so it is asked only for modules that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        """Offer a module that is in the table, or a package whose modules are."""
        if not name.startswith("c2nlos"):
            return None
        is_package = f"\n{name}." in _TABLE
        if is_package or _entry(name):
            return ModuleSpec(name, self, is_package=is_package)
        return None

    def exec_module(self, module: ModuleType) -> None:
        """Make the module forward its names."""
        vars(module)["__getattr__"] = old_names(module.__name__)
