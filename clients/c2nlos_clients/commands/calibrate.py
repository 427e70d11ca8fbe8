"""`c2nlos calibrate`: measure the rig from the wall's return."""

import json
import os
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, TypeVar

import typer

from c2nlos.errors import InputError
from c2nlos_clients import options
from c2nlos_clients.options import number_option
from c2nlos_clients.terminal import progress_bar, say

app = typer.Typer()

_Answer = TypeVar("_Answer")

_BEFORE = (
    "The beam will move over the scan's area for about half a minute. Put on laser goggles, "
    "clear the beam's path, take bright hidden objects away, and let the mirrors warm up."
)


@app.command(rich_help_panel=options.SET_UP)
def calibrate(
    rig: Annotated[
        Path | None, typer.Argument(metavar="[RIG.toml]", help="The rig's settings.")
    ] = None,
    config: options.Config = None,
    sim: Annotated[bool, typer.Option("--sim", help="Use the simulator as the hardware.")] = False,
    radius_m: Annotated[
        float | None, number_option("--radius", metavar="M", help="Radius of the circle.")
    ] = None,
    distance_m: Annotated[
        float | None,
        number_option(
            "--distance", metavar="M", help="By tape, from the mirrors to the spot lit at 0 V."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="FILE.toml", help="Where to write it. An earlier one is kept."),
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Ask no questions.")] = False,
    detector_at_m: Annotated[
        tuple[float, float] | None,
        typer.Option(
            "--detector-at",
            metavar="X Y",
            help="By ruler, in metres: an offset detector's offset, or roughly a fixed one's spot.",
        ),
    ] = None,
    figure: Annotated[
        Path | None, typer.Option(metavar="X", help="Also save its picture as this .pdf or .svg.")
    ] = None,
) -> None:
    """Measure the wall, the mirrors, the timing and each detector's spot, from photons alone."""
    from c2nlos.calibration import report
    from c2nlos.calibration.acceptance import PoorFitError
    from c2nlos.calibration.truth import usual_faults, with_truth
    from c2nlos.files._provenance import provenance_of
    from c2nlos.files.kinds import FIGURE_SUFFIXES
    from c2nlos.files.output import require_suffix
    from c2nlos.settings.simulator import Simulator
    from c2nlos_clients.run_settings import run_settings
    from c2nlos_daemon.calibrate import guide
    from c2nlos_daemon.calibrate.procedure import Procedure
    from c2nlos_daemon.calibrate.session import open_bench, require_rig

    if rig and config and rig != config:
        raise InputError(f"Both {rig} and --config {config} were given. Give one settings file.")
    config = rig or config
    if figure:
        require_suffix(figure, FIGURE_SUFFIXES)
        if figure.exists():
            raise InputError(f"{figure} exists. Give --figure another name.")
    if distance_m is not None:
        _check_distance(distance_m)
    settings = run_settings(config, {"scan.radius_m": radius_m}, sim)
    require_rig(settings)
    simulated = settings.devices.tagger == "sim"
    out = _destination(out, settings.calibration, config, sim)
    asks = not yes and sys.stdin is not None and sys.stdin.isatty()
    aim = settings.detector.aim
    if detector_at_m and settings.detector.channels:
        raise InputError(
            "--detector-at is for a single detector. Leave it out, and give each of the "
            "[[detector.channels]] a rough at_m."
        )
    if detector_at_m:
        settings.changed({"detector.at_m": detector_at_m}, "--detector-at")
    faults = usual_faults(settings) if sim else {}
    if faults:
        say("This is a rehearsal on a simulated rig that is as far from its settings as a new one.")
        scene = {"simulator.scene": "still"} if aim == "offset" else {}  # The still reflector.
        settings = with_truth(settings, faults).changed(scene)
    if not simulated:
        if not asks and (aim == "fixed" or (aim == "offset" and not detector_at_m)):
            has_ruler = aim == "offset" and not settings.detector.channels
            raise InputError(
                "The detector has to be aimed anew half way through this calibration. Run it in a "
                "terminal, without --yes" + (", or give --detector-at." if has_ruler else ".")
            )
        say(_BEFORE, "yellow")
        if not asks and (request := guide.before(settings)):
            say(f"This is taken to be done: {request}", "yellow")
        if asks:
            typer.confirm("Start?", default=True, abort=True, err=True)
    try:
        with open_bench(settings) as bench, ExitStack() as bar:
            shown: list[Callable[[float], None]] = []

            def progress(done: float) -> None:
                if not shown:
                    shown.append(bar.enter_context(progress_bar("Calibrating")))
                shown[0](done)

            def asking(question: Callable[[str], _Answer]) -> Callable[[str], _Answer] | None:
                def ask(reason: str) -> _Answer:
                    bar.close()  # It would draw over the question.
                    shown.clear()
                    say(f"The shutter is closed. {reason}", "yellow")
                    return question(reason)

                return ask if asks else None

            procedure = Procedure(
                settings,
                bench,
                distance_m,
                asking(_ask_distance),
                progress,
                detector_at_m=detector_at_m,
                ask_offset=asking(_ask_offset),
                wait_for_user=asking(_wait),
            )
            calibration = procedure.run()
    except PoorFitError as error:
        picture = report.save_refusal(str(error), procedure.evidence, out)
        raise PoorFitError(f"{error}\nNo calibration was written. See {picture}.") from None
    if faults:
        truth = Simulator(**{key: getattr(settings.simulator, key) for key in faults})
        calibration = calibration.model_copy(update={"simulator": truth})
    print(report.summary(calibration), flush=True)
    asked = {"sim": sim, "distance_m": distance_m, "detector_at_m": detector_at_m}
    provenance = provenance_of(filter(None, [config]), asked, settings)
    kept = report.save(calibration, procedure.evidence, out, provenance)
    say(f"Wrote {out} and {out.with_suffix('.png')}.", "green")
    if figure:
        report.save_figure(calibration, procedure.evidence, figure, provenance)
        say(f"Wrote {figure}.", "green")
    if kept:
        say(f"The earlier calibration is kept as {kept}.")
    say("If the scanner is not where shown, flip mirrors.direction and calibrate again.")
    if not simulated and (request := guide.after(settings)):
        say(request, "yellow")
    # The file does not set the radius, so a run has to be told of any other than the settings'.
    is_usual = radius_m is None and calibration.radius_m == settings.scan.radius_m
    is_usual |= settings.scan.pattern == "loop"
    flags = (" --sim" if sim else "") + ("" if is_usual else f" --radius {calibration.radius_m:g}")
    say(_how_to_use(out, settings.calibration, config, flags))


def _check_distance(distance_m: float) -> float:
    if not 0.2 <= distance_m <= 30:
        raise InputError(f"The distance is {distance_m:g}. Give metres, from 0.2 to 30.")
    return distance_m


def _wait(_: str) -> None:
    while not typer.confirm("Is that done? Ctrl-C gives up", err=True):
        pass


def _ask_offset(_: str) -> tuple[float, float]:
    while True:
        typed = typer.prompt(
            "Metres from the laser's spot to the detector's, right and up", err=True
        )
        parts = re.findall(r"[^\sm;,()[\]]+(?:,\d+\b(?!\.))?", typed.lower())
        try:
            x_m, y_m = (float(part.replace(",", ".")) for part in parts)
            if abs(x_m) <= 2 and abs(y_m) <= 2:
                return x_m, y_m
        except ValueError:
            pass
        say("Type two numbers of metres, up to 2, with a space between them, such as 0.1 -0.02.")


def _ask_distance(_: str) -> float:
    while True:
        typed = typer.prompt("Metres from the mirrors to the spot they light at 0 V", err=True)
        try:
            return _check_distance(float(typed.lower().replace(",", ".").strip(" m")))
        except (ValueError, InputError):
            say("Type a number of metres from 0.2 to 30, such as 1.85.")


def _destination(out: Path | None, named: str | None, config: Path | None, rehearsal: bool) -> Path:
    """Choose the file, and find out now, not after the scan, if it cannot be written."""
    from c2nlos.files.output import replacing
    from c2nlos.settings.loading import config_folder

    if out is None:
        # A rehearsal on the simulator must not displace a real rig's calibration.
        if named and not rehearsal:
            out = Path(named)
        else:
            folder = config.parent if config else Path()
            if folder.resolve() == config_folder().resolve():  # Lost at the next upgrade.
                folder = Path()
            out = folder / ("calibration-sim.toml" if rehearsal else "calibration.toml")
    if out.suffix.lower() != ".toml" or out.is_dir():
        raise InputError(f"A calibration is a TOML file, so {out} will not do. Name a .toml file.")
    if config and out.exists() and out.samefile(config):
        raise InputError(f"{out} is the settings file. Write the calibration to another.")
    trial = out.with_name(f"{out.stem}.{os.getpid()}.toml")
    with replacing(trial):
        pass
    trial.unlink()
    return out


def _how_to_use(out: Path, named: str | None, config: Path | None, flags: str) -> str:
    run = f"`c2nlos run {config or 'rig.toml'}{flags}`"
    if named and Path(named).resolve() == out.resolve():
        return f"{config} names it already, so {run} will use it."
    beside = out.resolve().parent == (config.resolve().parent if config else Path.cwd().resolve())
    path = json.dumps(out.name if beside else out.resolve().as_posix(), ensure_ascii=False)
    place = f"at the top of {config}, above any [section]" if config else "in a new file rig.toml"
    instead = ", in place of the one there" if named else ""
    return f"To use it, put this line {place}{instead}, then {run}:\n\n    calibration = {path}\n"
