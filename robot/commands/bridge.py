"""`piloc bridge`: a running service's pose, status and health, on an MQTT broker."""

import importlib.util
import sys

import click

from drivers.extras import how_to_install
from piloc.errors import InputError
from robot.commands.connect import connect_option
from robot.commands.options import robot_options
from robot.mqtt.service_reader import ServiceReader
from robot.settings.sections import Settings
from robot.util.log import background_log
from robot.util.signals import on_stop_signals
from robot.util.threads import ThreadGroup


@click.command(
    "bridge",
    epilog="\b\nExample:\n  piloc bridge --set mqtt.host=localhost --set mqtt.robot=rover-1\n"
    "  piloc bridge --config /etc/piloc/piloc.toml",
)
@connect_option
@robot_options
@background_log()
def command(connect: str | None, settings: Settings) -> None:
    """Publish pose, status and health to an MQTT broker.

    It waits for the service and for the broker, and reconnects when either comes back.
    """
    if importlib.util.find_spec("paho") is None:
        raise InputError(f"the bridge needs paho-mqtt; {how_to_install('mqtt')}")
    from robot.mqtt.broker import Broker

    broker = Broker(settings.mqtt)
    reader = ServiceReader(connect or settings.socket.path)
    threads = ThreadGroup()
    with on_stop_signals(sys.exit):
        threads.spawn("reader", reader.run)
        broker.run(reader.state, threads.wait)
    threads.check()
