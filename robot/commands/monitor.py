"""`piloc monitor`: the web page, from a process of its own."""

from pathlib import Path

import click
from msgspec.structs import replace

from piloc.address import HostPort, parse_address
from piloc.errors import InputError
from robot.commands.options import robot_options
from robot.monitor.server import Monitor
from robot.settings.sections import Settings
from robot.util.log import background_log, say
from robot.util.signals import on_stop_signals
from robot.util.threads import ThreadGroup


@click.command(
    "monitor",
    epilog="\b\nExample:\n  piloc monitor\n  piloc monitor --listen 0.0.0.0:7448",
)
@click.option("--listen", metavar="HOST:PORT", help="Serve the page there. A bare PORT is on the loopback.")
@click.option("--connect", metavar="FILE", help="The service's socket. By default, it is found.")
@click.option("--require-token", is_flag=True, help="Ask for a token on the loopback too.")
@robot_options
@background_log()
def command(listen: str | None, connect: str | None, require_token: bool, settings: Settings) -> None:
    """Serve the web page that watches and drives the robot.

    It may start before the service, and reconnects when the service restarts.
    """
    if listen is not None:
        settings = replace(settings, monitor=replace(settings.monitor, listen=str(HostPort.parse(listen))))
    if connect and isinstance(parse_address(connect), HostPort):
        raise InputError(f"--connect {connect} is not a socket file; run the monitor on the robot itself")
    path = connect or settings.socket.path
    service = Path(path) if path else None
    monitor = Monitor(settings, service, require_token=require_token)
    threads = ThreadGroup()
    with on_stop_signals(threads.ask_to_stop):
        server = threads.spawn("monitor", monitor.run)
        say(f"The page is at {monitor.url_hint()}")
        while not threads.wait(1.0):
            pass
        monitor.stop()
        threads.join(server)
    threads.check()
