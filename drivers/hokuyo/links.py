"""Serial and TCP links to a Hokuyo. Each raises only DeviceError when the link is lost."""

from __future__ import annotations

import socket

from drivers.device import DeviceError
from drivers.ports import find_lidar_ports, open_port, read_waiting

USB_IDS = ((0x15D1, 0x0000),)

_BAUD = 115200
"""The sensor's USB port ignores it."""
_NETWORK_TIMEOUT = 2.0


class SerialLink:
    def __init__(self, pattern: str | None, wheels_port: str | None) -> None:
        found = find_lidar_ports(pattern, USB_IDS, wheels_port)
        if not found:
            missing = f"{pattern} is not there" if pattern else "no Hokuyo is on USB"
            raise DeviceError(f"{missing}: check the cable, the power and lidar.port or lidar.address")
        self.name = found[0]
        self._port = open_port(self.name, _BAUD)

    def send(self, data: bytes) -> None:
        try:
            self._port.write(data)
        except OSError as error:
            raise DeviceError(f"{self.name} has gone: check its cable and its power") from error

    def receive(self, timeout: float) -> bytes:
        return read_waiting(self._port, timeout)

    def close(self) -> None:
        self._port.close()


class TcpLink:
    def __init__(self, address: tuple[str, int]) -> None:
        host, port = address
        self.name = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"
        try:
            self._socket = socket.create_connection((host, port), _NETWORK_TIMEOUT)
        except (OSError, UnicodeError) as error:
            raise self._lost() from error
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        try:
            self._socket.settimeout(_NETWORK_TIMEOUT)
            self._socket.sendall(data)
        except OSError as error:
            raise self._lost() from error

    def receive(self, timeout: float) -> bytes:
        try:
            self._socket.settimeout(timeout)
            data = self._socket.recv(1 << 16)
        except (TimeoutError, BlockingIOError):
            return b""
        except OSError as error:
            raise self._lost() from error
        if not data:
            raise self._lost()
        return data

    def close(self) -> None:
        self._socket.close()

    def _lost(self) -> DeviceError:
        return DeviceError(
            f"there is no connection to {self.name}: check the lidar's power and cable, lidar.address, "
            "that this computer is on its subnet, and that no other program is connected to it"
        )
