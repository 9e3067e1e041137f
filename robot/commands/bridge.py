"""`piloc bridge`: a running service's pose, status and health, on an MQTT broker."""

from __future__ import annotations

import importlib.util
import sys

import click

from drivers.extras import how_to_install
from maps.errors import InputError
from robot.bridge.follower import Follower
from robot.commands.connect import connect_option
from robot.commands.options import settings_options
from robot.crew import Crew, on_stop_signals
from robot.settings import Settings


@click.command(
    "bridge",
    epilog="\b\nExample:\n  piloc bridge --set mqtt.host=localhost --set mqtt.robot=rover-1\n"
    "  piloc bridge --config /etc/piloc/piloc.toml",
)
@connect_option
@settings_options
def command(connect: str | None, settings: Settings) -> None:
    """Publish pose, status and health to an MQTT broker.

    It waits for the service and for the broker, and carries on when either comes back.
    """
    if importlib.util.find_spec("paho") is None:
        raise InputError(f"the bridge needs paho-mqtt; {how_to_install('mqtt')}")
    from robot.bridge.broker import Broker

    broker = Broker(settings.mqtt)
    follower = Follower(connect or settings.socket.path)
    crew = Crew()
    with on_stop_signals(sys.exit):
        crew.spawn("follower", follower.run)
        broker.run(follower.news, crew.wait)
    crew.check()
