"""The rplidar-roboticia library as a backend, for an A1 or A2 in its standard mode.

The library waits for bytes with no deadline. So it is given a stand-in for the port, which has one, and
is asked only for samples that have already come. That takes no thread.
"""

from __future__ import annotations

import itertools
import time
from collections.abc import Iterator

import numpy as np
import serial

from drivers import ports
from drivers.device import DeviceError
from drivers.rplidar.backend import Backend
from drivers.rplidar.link import PLAIN_MODE, Link
from drivers.rplidar.packets import STANDARD
from drivers.spinning.sweeps import Samples, Sweeps
from estimator.readings import Scan

_START_TIME = 4.0


class RoboticiaLidar(Backend):
    def _start(self, link: Link) -> Sweeps:
        import rplidar

        self._wire = wire = _Wire(link.port)

        class Client(rplidar.RPLidar):  # type: ignore[misc]
            def connect(self) -> None:
                self._serial = wire

        mode = next((mode for mode in link.modes()[0] if mode.reply_type == STANDARD.reply_type), PLAIN_MODE)
        link.start_motor()
        client = Client(link.port.port)
        # The library would send a fixed PWM to every model, and on closing only we know how to undo it.
        client.start_motor = lambda: None
        self._faults = (rplidar.RPLidarException, ValueError, KeyError)
        try:
            client.start()
        except self._faults as error:
            raise DeviceError(f"{self.description} will not scan: check its power and its cable") from error
        wire.streaming = True
        self._measures: Iterator[tuple[bool, int, float, float]] = client.iter_measures(max_buf_meas=False)
        return Sweeps(STANDARD.stream(mode, link.port.baudrate), self.counters)

    def _take(self, data: bytes, arrival: float) -> list[Scan]:
        self._wire.buffer += data
        count, odd = divmod(len(self._wire.buffer), STANDARD.size)
        if not count:
            return []
        try:
            _, _, angles, millimetres = np.array(list(itertools.islice(self._measures, count)), float).T
        except self._faults as error:
            self.counters["resyncs"] += 1
            raise DeviceError(f"{self.description} lost sync: check its cable") from error
        return self._sweeps.add(
            Samples(angles, angles, millimetres, np.zeros(count, bool)), (0, odd), arrival
        )


class _Wire:
    """As much of pyserial as the library uses."""

    def __init__(self, port: serial.Serial):
        self.buffer = bytearray()
        self.streaming = False
        self.write, self._port = port.write, port
        self._deadline = time.monotonic() + _START_TIME

    def inWaiting(self) -> int:
        if not self.streaming:
            self._fill(0.0)
        return len(self.buffer)

    def read(self, size: int) -> bytes:
        while len(self.buffer) < size:
            self._fill(0.05)
        data = bytes(self.buffer[:size])
        del self.buffer[:size]
        return data

    def flushInput(self) -> None:
        ports.read_waiting(self._port, 0.0)
        self.buffer.clear()

    def _fill(self, timeout: float) -> None:
        if time.monotonic() > self._deadline:
            raise DeviceError(
                f"the RPLIDAR on {self._port.port} stopped answering: check its power and its cable"
            )
        self.buffer += ports.read_waiting(self._port, timeout)
