"""`piloc calibrate`: fits the robot's settings to a recorded drive."""

from __future__ import annotations

import json
import zlib
from pathlib import Path
from typing import TYPE_CHECKING

import click
import msgspec

from drivers.logs import open_log
from estimator.frontend.look_ahead import in_sweep_order
from estimator.frontend.timing import Timing
from maps.support.text import read_text
from piloc.errors import InputError
from robot.commands.options import FILE, config_file, settings_options
from robot.service.preprocess import preprocess, timing_note
from robot.settings.sections import Settings
from robot.storage.checked_map import load_checked
from robot.util.log import say, warn
from robot.util.progress import progress_bar, track_log

if TYPE_CHECKING:
    from estimator.calibration.drive import Drive
    from estimator.calibration.mistakes import Part


@click.command(
    "calibrate",
    epilog="\b\nExample:\n  piloc calibrate drive-0001.piloc --config robot.toml\n"
    "  piloc calibrate drive-0001.piloc --config robot.toml --map office.yaml --write",
)
@click.argument("log_file", metavar="LOG", type=FILE)
@click.option("--map", "map_file", type=FILE, metavar="MAP", help="A map_server YAML file of the area.")
@click.option("--write", is_flag=True, help="Put the results in the --config file, and keep the old one.")
@click.option(
    "--blame",
    type=click.Choice(["lidar", "wheels"]),
    help="The faulty part, if the log fits both and you have checked by hand.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@settings_options
def command(
    log_file: Path, map_file: Path | None, write: bool, blame: Part | None, as_json: bool, settings: Settings
) -> None:
    """Fit the settings to your robot, from one drive.

    It finds the wheel sizes, the lidar's pose and the noise, and reports mounting and wiring mistakes.
    Drive for a few minutes, with straight runs and turns both ways. Give the --config that the drive was
    recorded with.
    """
    # SciPy is slow to import, and `piloc --help` loads every command.
    from estimator.calibration.calibrate import calibrate
    from robot.hardware.mistakes import computes_odometry
    from robot.settings.edit import check_writable, write_settings
    from robot.tools.calibration.report import Report

    config = config_file()
    if write and not config:
        raise InputError("--write needs a file to change; give --config FILE, which may be empty")
    if write and config:
        check_writable(config)
    if not map_file and settings.map.file and settings.landmarks.method == "grid":
        map_file = Path(settings.map.file) if Path(settings.map.file).exists() else None
    grid = load_checked(map_file) if map_file else None
    drive, reversed_sweep = _read(log_file, settings)
    own_wheels = computes_odometry(settings)
    comment = f"[wheels] was calibrated by the drive with checksum {zlib.crc32(drive.travel.tobytes()):08x}."
    if own_wheels and config and config.is_file() and comment in read_text(config, 1 << 20):
        raise InputError(
            f"{config} was calibrated by {log_file}, so it no longer matches that recording; "
            f"record a new drive, or give the copy that was kept as {config.name}.old-N"
        )
    track = (own_wheels and settings.wheels.track) or 0.0
    try:
        with progress_bar("calibrating") as show:
            found = calibrate(
                drive,
                settings,
                track=track,
                delay=settings.lidar.delay or 0.0,
                grid=grid,
                blame=blame,
                progress=show,
            )
    except InputError as error:
        raise InputError(f"{log_file}: {error}") from None
    if grid and not found.in_map:
        warn(f"the robot was lost in {map_file} for most of the drive, so the beams were fitted without it")
    if reversed_sweep:
        say(timing_note(Timing(reverse_sweep=True)))
    report = Report(found, settings)
    click.echo(json.dumps(report.as_dict()) if as_json else report.as_text())
    changes = report.changes
    if write and report.ambiguous:
        raise InputError(
            "nothing was written, since the cause is ambiguous; add --blame lidar or --blame wheels"
        )
    if write and config and changes:
        resized = any(name.startswith("wheels.") for name in changes)
        backup = write_settings(config, changes, comment if resized else "")
        say(f"Wrote {len(changes)} settings to {config}, and kept the old file as {backup}")
    elif write:
        say(f"{config} needs no change")
    elif changes and not as_json:
        say("Nothing was changed. Add --write to put these in the --config file.")


def _read(log_file: Path, settings: Settings) -> tuple[Drive, bool]:
    """Also whether its sweeps were found to be reversed, which would otherwise look like a delay."""
    from estimator.calibration.drive import Drive, UnusableDriveError

    # The delay is fitted from scratch, so it is not applied here.
    undelayed = msgspec.structs.replace(settings, lidar=msgspec.structs.replace(settings.lidar, delay=0.0))
    with open_log(log_file, settings.bag.topics) as log:
        try:
            reversed_sweep, readings = in_sweep_order(
                preprocess(track_log(log, log_file.name), undelayed), undelayed
            )
            drive = Drive.of(readings)
        except UnusableDriveError as error:
            raise InputError(f"{log_file}: {error}") from None
    if drive.cut_short:
        warn(f"{log_file} is longer than calibration needs; used its first {len(drive.scans):,} moving scans")
    return drive, reversed_sweep
