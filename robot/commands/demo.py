"""`piloc demo`: the real service, and drivers on an emulated robot, scored against the truth."""

import math
import shlex
import sys
from collections import deque
from collections.abc import Callable
from functools import partial
from pathlib import Path

import click
import numpy as np

from drivers.sim import Simulation
from estimator.estimate import Estimate, Status
from estimator.geometry import wrap
from maps.grid import OccupancyGrid, fingerprint
from piloc.address import default_socket
from robot.commands.numbers import finite, seed_option, speed_option
from robot.commands.options import listen_option, settings_options, with_listen
from robot.monitor.server import Monitor
from robot.server.commands import Request
from robot.server.connection import Connection
from robot.server.dispatch import Action
from robot.service.service import Service
from robot.settings.sections import Settings
from robot.tools.simulated_robot import SimulatedRobot
from robot.util.log import background_log, say
from robot.util.signals import on_stop_signals
from robot.util.terminal import LiveLine

_PEOPLE = 3
_SCORED_SCANS = 10_000


class Score:
    """Errors against the truth, in centimetres and degrees, over the latest scans."""

    def __init__(self, simulation: Simulation, true_map: OccupancyGrid) -> None:
        self.line = ""
        self.t = 0.0
        self.stop_at: tuple[float, Callable[[], None]] | None = None
        self._simulation = simulation
        self._errors: deque[tuple[float, float, bool]] = deque(maxlen=_SCORED_SCANS)
        self._true_map, self._scoring = fingerprint(true_map), True

    def use_map(self, grid: OccupancyGrid | None) -> None:
        """Any other map has a frame of its own, in which the truth is not known."""
        self._scoring = grid is not None and fingerprint(grid) == self._true_map

    def observe(self, estimate: Estimate) -> None:
        line, cm, degrees = f"{estimate.t:6.1f} s  {estimate.status:9}", math.nan, math.nan
        if pose := estimate.pose:
            line += f"  x {pose.x:6.2f} m  y {pose.y:6.2f} m  {math.degrees(pose.theta):6.1f}°"
        if pose and self._scoring:
            self._simulation.advance_to(estimate.t)  # A driver's stamp may be slightly ahead.
            truth = self._simulation.truth_at(estimate.t)
            cm, degrees = 100 * pose.distance_to(truth), math.degrees(abs(wrap(pose.theta - truth.theta)))
            line += f"  error {cm:4.1f} cm {degrees:5.2f}°"
        if self._scoring:
            self._errors.append((cm, degrees, estimate.status is Status.TRACKING))
        self.line, self.t = line, estimate.t
        if self.stop_at and self.t >= self.stop_at[0]:
            self.stop_at[1]()

    def summary(self) -> str:
        if not self._errors:
            return "No scan was taken in the true map, so there is no error to give."
        tracked = np.array([(cm, degrees) for cm, degrees, tracking in self._errors if tracking])
        share = f"Tracking in {len(tracked):,} of {len(self._errors):,} scans"
        if not len(tracked):
            return f"{share}."
        (cm, degrees), worst = np.median(tracked, axis=0), tracked[:, 0].max()
        return f"{share}. Error against truth: median {cm:.1f} cm and {degrees:.2f}°, worst {worst:.1f} cm."


def add_commands(service: Service, simulation: Simulation) -> None:
    """Adds `kidnap`, and lets `stop` and `hold` end the tour, which does not use the motors."""
    table = service.handlers.table

    def kidnap(client: Connection, request: Request) -> None:
        simulation.kidnap()

    def end_tour(stop_motors: Action, client: Connection, request: Request) -> None:
        stop_motors(client, request)
        simulation.drive(0, 0)

    table["kidnap"] = Request, kidnap
    for name in ("stop", "hold"):
        table[name] = Request, partial(end_tour, table[name][1])


@click.command("demo", epilog="\b\nExample:\n  piloc demo\n  piloc demo --seconds 60 --speed 5")
@click.option(
    "--seconds",
    type=click.FloatRange(min=0, min_open=True),
    metavar="S",
    callback=finite,
    help="Stop after S simulated seconds, not at Ctrl-C.",
)
@click.option("--no-map", is_flag=True, help="Start with no map, to try making one.")
@click.option("--parked", is_flag=True, help="Wait to be driven, in place of touring the flat.")
@speed_option
@listen_option
@seed_option
@settings_options
@background_log()
def command(
    seconds: float | None,
    no_map: bool,
    parked: bool,
    speed: float,
    listen: str | None,
    seed: int,
    settings: Settings,
) -> None:
    """Run the service on a simulated robot, and show its error.

    It needs no hardware and no files, and serves the web page. Other commands and clients can connect too.
    """
    settings = with_listen(settings, listen)
    printed = -1

    def show() -> None:
        nonlocal printed
        if sys.stdout.isatty():
            live.show(score.line)
        elif score.line and int(score.t) > printed:
            printed = int(score.t)
            click.echo(score.line)

    with (
        on_stop_signals(sys.exit),
        SimulatedRobot(seed=seed, people=_PEOPLE, speed=speed) as robot,
        robot.service(settings, not no_map, [score := Score(robot.simulation, robot.grid())]) as service,
        Monitor(
            settings, path := Path(str(service.addresses[0])), kidnap=True, fall_back=True
        ).in_background() as monitor,
        LiveLine() as live,
    ):
        robot.stride *= min(max(speed / 3, 1), 3)
        if parked:
            robot.simulation.drive(0, 0)
        score.stop_at = seconds or math.inf, service.stop
        add_commands(service, robot.simulation)
        is_default = not settings.socket.path and path == default_socket()
        connect = "" if is_default else f" --connect {shlex.quote(str(path))}"
        with on_stop_signals(service.stop):
            say("A simulated robot with an RPLIDAR A1 drives through a flat, among people. Ctrl-C stops it.")
            service.announce()
            say(f"Watch and drive it at {monitor.url_hint()}")
            first, second = ("mapping start", "teleop") if no_map else ("watch", "search")
            say(f"In another terminal, try `piloc {first}{connect}` or `piloc {second}{connect}`.\n")
            service.run(show)
    say(service.summary)
    click.echo(score.summary())
