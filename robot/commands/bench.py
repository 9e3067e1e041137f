"""`piloc bench`: how fast the localizer runs on this machine."""

import json
import platform
from functools import partial
from pathlib import Path

import click

from drivers.sim import A1, worlds
from robot.commands.numbers import seed_option
from robot.commands.options import grid_option, settings_options
from robot.settings.sections import Settings
from robot.storage.checked_map import load_checked
from robot.tools.bench import Figures, measure
from robot.util.log import printable, say

_FLAT = "a simulated flat"


@click.command("bench", epilog="\b\nExample:\n  piloc bench\n  piloc bench --map office.yaml --json")
@grid_option
@click.option(
    "--scans",
    type=click.IntRange(10, 10_000),
    default=300,
    show_default=True,
    metavar="N",
    help="Time N steps of tracking, and N of searching.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON object.")
@seed_option
@settings_options
def command(map_file: Path | None, scans: int, as_json: bool, seed: int, settings: Settings) -> None:
    """Measure the localizer's speed and memory on this machine.

    A simulated robot drives through your map, or through a flat if there is none. It needs no hardware.
    """
    file = map_file or settings.map.file
    name = str(file or _FLAT)
    load = partial(load_checked, Path(file)) if file else worlds.flat().grid
    if not as_json:
        say(f"Timing {2 * scans:,} scans of {A1.points} beams in {name}...")
    figures = measure(load, name, settings, scans, seed)
    if as_json:
        run = {"map": name if file else None, "scans": scans, "machine": platform.machine()}
        click.echo(json.dumps(run | figures._asdict()))
    else:
        click.echo(printable(describe(figures)))


def describe(figures: Figures) -> str:
    def step(median: float, p99: float) -> str:
        return f"{median:.2f} ms median, {p99:.2f} ms at the 99th percentile"

    search = "none: recovery.source is not the place index"
    if figures.search_ms is not None:
        steps = "1 step" if figures.steps_per_search == 1 else f"{figures.steps_per_search} steps"
        search = f"{figures.search_ms:.1f} ms for {figures.places:,} places, in {steps}"
    rows = {
        "Weighing": f"{figures.beams_per_s / 1e6:,.1f} million beams a second",
        "Step, tracking": step(figures.tracking_median_ms, figures.tracking_p99_ms),
        "Step, searching": step(figures.searching_median_ms, figures.searching_p99_ms),
        "Search of the map": search,
        "Start-up": f"{figures.startup_s:.2f} s",
        "Peak memory": f"{figures.peak_mb:,.0f} MB",
    }
    verdict = (
        f"This machine handles {figures.scan_rate_hz:,.1f} scans a second, and "
        f"{figures.tracking_rate_hz:,.1f} while tracking. An RPLIDAR A1 gives {A1.rate:g}."
    )
    return "\n".join([*(f"{title:19}{text}" for title, text in rows.items()), "", verdict])
