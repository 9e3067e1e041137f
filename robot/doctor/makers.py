"""Finds out whose lidar is on a port. The makers' adapters all have one USB id."""

from contextlib import closing, suppress

from drivers.device import Clock, Device
from drivers.ports import PORT_FAULTS
from drivers.rplidar import RPLidar
from drivers.streaming import YDLidar
from drivers.streaming.listening import listen_at_every_rate, wrong_kind


def other_makers(ports: list[str], kind: str) -> dict[str, str]:
    """The ports on which a lidar of another kind is streaming, each with the fix. It only listens."""
    found = {}
    for port in ports:
        with suppress(*PORT_FAULTS):
            if (heard := listen_at_every_rate(port)) and heard.kind != kind:
                found[port] = wrong_kind(heard, port)
    return found


def ask_other_makers(port: str, kind: str, clock: Clock) -> str:
    """The fix, if a lidar that is silent until asked answers to another driver."""
    drivers: dict[str, Device] = {
        "rplidar": RPLidar(port, clock=clock),
        "ydlidar": YDLidar(port, clock=clock),
    }
    drivers.pop("rplidar" if kind == "roboticia" else kind, None)
    for other, device in drivers.items():
        with suppress(OSError), closing(device):
            device.open()
            return f'the lidar is {device.description}: set lidar.kind = "{other}"'
    return ""
