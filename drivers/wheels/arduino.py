"""A microcontroller that speaks the ros_arduino_bridge protocol: encoders and motors on one port."""

from __future__ import annotations

import re
import threading
import time
from collections import Counter
from contextlib import suppress

import serial

from drivers.device import Clock, DeviceError
from drivers.ports import find_ports, open_port, read_waiting, write_all
from drivers.wheels.counts import CountFollower, Sample
from drivers.wheels.emergency import ARDUINO_STOP
from drivers.wheels.kinematics import Wheels, roll
from estimator.geometry import Pose
from estimator.readings import Odometry

FRAME_RATE = 30
"""The firmware's speeds are whole ticks in one frame of its PID loop."""
_FASTEST_TICKS = 2**15 - 1
_COUNTS = re.compile(rb"(-?\d{1,10}) (-?\d{1,10})")
_LONGEST_LINE = 64
_REPLY_WAIT = 0.1
_GREETINGS = 3
BOOTLOADER_S = 2.0
"""Opening the port resets most boards, and any byte in this time keeps a Mega in its bootloader."""
WEAKEST_TICKS = 3
"""The firmware's PID loop divides whole numbers, and so ignores an error of fewer ticks in a frame."""
_STOP_REPEATS = 3
"""Requests have no checksum, and after a garbled stop the firmware would drive on for 2 s."""


class Arduino:
    """Both a `Device` and `Motors`. Only `read` waits for replies, so a stop never queues behind one."""

    def __init__(
        self,
        wheels: Wheels,
        port: str,
        baud: int = 57600,
        *,
        clock: Clock = time.monotonic,
        period: float = 1 / FRAME_RATE,
        boot_wait: float = 6.0,
        silence: float = 1.0,
    ):
        """The three durations are in real seconds."""
        self.description = f"wheel microcontroller on {port}"
        self.counters: Counter[str] = Counter()
        self._wheels, self._pattern, self._baud, self._clock = wheels, port, baud, clock
        self.period, self._boot_wait, self._silence = period, boot_wait, silence
        self.bootloader, self.error = BOOTLOADER_S, ""
        self._lock = threading.RLock()
        self._port: serial.Serial | None = None
        self._follower: CountFollower | None = None
        self._driving = self._interrupted = False
        self._stops_owed = 0
        self._unfinished = b""
        self._heard = 0.0
        self._pose = Pose()

    def open(self) -> None:
        self.close()
        try:
            self._connect()
        except DeviceError as error:
            self.error = str(error)
            raise
        self.error = ""

    def ready(self) -> bool:
        return self._follower is not None

    def read(self) -> list[Odometry]:
        self._repeat_stop()
        time.sleep(self.period)
        follower = self._follower
        if follower is None:
            raise self._absent()
        sample = self._ask(_REPLY_WAIT)
        if sample is None:
            self.counters["missed_replies"] += 1
            if time.monotonic() - self._heard > self._silence:
                raise DeviceError(f"the {self.description} has fallen silent: check its power")
            return []
        self._heard = time.monotonic()
        restarts, garbled = follower.restarts, follower.garbled
        travel = follower.follow(sample)
        if follower.garbled > garbled:
            self.counters["bad_replies"] += 1
        if follower.restarts > restarts:
            self.counters["restarts"] += 1
            self._interrupt()
        if travel is None:
            return []
        self._pose = roll(self._pose, *travel, self._wheels.track)
        # The board counts as soon as it is asked. The reply's way back is the slow one.
        return [Odometry(sample.asked, self._pose)]

    def close(self) -> None:
        with self._lock:
            self._interrupt()
            if self._follower:
                self.error = str(self._absent())
            port, self._port, self._follower = self._port, None, None
        if port:
            with suppress(OSError):
                port.close()

    def set_speeds(self, left: float, right: float) -> None:
        per_frame = self._wheels.ticks(left / FRAME_RATE, right / FRAME_RATE)
        first, second = (max(-_FASTEST_TICKS, min(_FASTEST_TICKS, round(ticks))) for ticks in per_frame)
        with self._lock:
            # After a break the wheels are at rest, and the caller must start its ramp again.
            if self._follower is None or self._interrupted:
                raise self._absent()
            self._write(b"m %d %d\r" % (first, second))
            self._driving = bool(first or second)
            if self._driving:
                self._stops_owed = _STOP_REPEATS

    def stop(self) -> None:
        with self._lock, suppress(OSError):
            self._driving = self._interrupted = False
            if self._follower:
                self._write(ARDUINO_STOP)

    def _connect(self) -> None:
        paths = find_ports(self._pattern)
        if not paths:
            raise DeviceError(
                f"{self._pattern} is not there: check the microcontroller's cable and wheels.port"
            )
        if len(paths) > 1:
            raise DeviceError(f"{self._pattern} matches several ports: name just one in wheels.port")
        self._port, self._unfinished = open_port(paths[0], self._baud), b""
        self.description = f"wheel microcontroller on {paths[0]}"
        time.sleep(self.bootloader)
        for _ in range(_GREETINGS):
            self._write(ARDUINO_STOP)
            if sample := self._ask(self._boot_wait / _GREETINGS):
                self._follower, self._heard = CountFollower(self._wheels, sample), time.monotonic()
                return
        raise DeviceError(
            f"the {self.description} gives no counts: check wheels.baud, and that its firmware has USE_BASE"
        )

    def _repeat_stop(self) -> None:
        with self._lock:
            if self._stops_owed and not self._driving:
                self._stops_owed -= 1
                self._write(ARDUINO_STOP)

    def _interrupt(self) -> None:
        with self._lock:
            interrupted = self._driving or self._interrupted
            self.stop()
            self._interrupted = interrupted

    def _ask(self, timeout: float) -> Sample | None:
        self._listen(0.0)  # A late reply would pass for a fresh one.
        asked, deadline = self._clock(), time.monotonic() + timeout
        self._write(b"e\r")
        while True:
            remaining = deadline - time.monotonic()
            if counts := self._listen(remaining):
                return Sample(counts, asked, self._clock())
            if remaining <= 0:
                return None

    def _listen(self, timeout: float) -> tuple[int, int] | None:
        if self._port is None:
            raise self._absent()
        if not (data := read_waiting(self._port, timeout)):
            return None
        *lines, rest = (self._unfinished + data).split(b"\n")
        self._unfinished = rest[-_LONGEST_LINE:]
        counts = None
        for line in map(bytes.strip, lines):
            if match := _COUNTS.fullmatch(line):
                counts = int(match[1]), int(match[2])
            elif line not in (b"OK", b"Invalid Command"):
                self.counters["bad_replies"] += 1
        return counts

    def _write(self, request: bytes) -> None:
        with self._lock:
            if self._port is None:
                raise self._absent()
            try:
                write_all(self._port, request)
            except OSError as error:
                raise self._absent() from error

    def _absent(self) -> DeviceError:
        return DeviceError(f"the link to the {self.description} is broken: check its cable and its power")
