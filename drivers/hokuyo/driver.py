"""Starts a Hokuyo from whatever state it was left in, and reads its stream of scans."""

from __future__ import annotations

import time
from collections import Counter
from contextlib import suppress

from drivers.device import Clock, DeviceError
from drivers.hokuyo.links import SerialLink, TcpLink
from drivers.hokuyo.optics import Optics
from drivers.hokuyo.scip import Parser, Reply
from drivers.hokuyo.sensor_clock import RoundTrip, SensorClock
from estimator.readings import Scan

_POLL = 0.1
_REPLY_TIMEOUT = 1.0
"""In real seconds, whatever clock stamps the scans."""
_BOOTING, _BOOT = "10", 10.0  # a status, and how many seconds to wait for it to end
_RESET_ATTEMPTS = 3
_ROUND_TRIPS = 8
_SCAN_TIMEOUT = 2.0
_SELF_CHECK = 12.0
"""How long a sensor may pause to test itself."""


class Hokuyo:
    """A `Device` at `address` on Ethernet; else on `port`, a path or glob; else found by USB id."""

    def __init__(
        self,
        port: str | None = None,
        address: tuple[str, int] | None = None,
        *,
        wheels_port: str | None = None,
        clock: Clock = time.monotonic,
    ) -> None:
        self.description = "Hokuyo"
        self.counters: Counter[str] = Counter()
        self._port, self._address, self._wheels_port, self._clock = port, address, wheels_port, clock
        self._link: SerialLink | TcpLink | None = None

    def open(self) -> None:
        self.close()
        self._link = TcpLink(self._address) if self._address else SerialLink(self._port, self._wheels_port)
        self._where = self._link.name
        self._parser = Parser(self.counters)
        try:
            self._reset_state()
            self._optics = optics = Optics(self._require("PP").fields or {})
            self.description = " ".join(filter(None, ("Hokuyo", optics.model, "on", self._where)))
            self._sensor_clock = self._read_clock()
            # Every step, every turn, without end. It also turns the laser on.
            self._request = f"MD{optics.first:04}{optics.last:04}01000"
            self._require(self._request)
        except BaseException:
            self.close()
            raise
        self._last_end = self._clock()
        self._deadline = self._last_end + 2 * _SCAN_TIMEOUT

    def read(self) -> list[Scan]:
        data = self._linked().receive(_POLL)
        now = self._clock()
        replies = (reply for reply in self._parser.feed(data) if reply.echo == self._request)
        scans = [scan for reply in replies if (scan := self._take(reply, now))]
        if now > self._deadline:
            raise DeviceError(f"{self.description} sends no usable scans: check its power and its cable")
        return scans

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            with suppress(OSError):
                link.send(b"QT\n")
            with suppress(OSError):
                link.close()

    def _take(self, reply: Reply, now: float) -> Scan | None:
        status = reply.status
        if status == "99" and reply.stamp is not None and reply.ranges is not None:
            began = self._sensor_clock.time_of(reply.stamp, now, self._optics.duration)
            if began is None:
                self.counters["bad_stamps"] += 1
                return None
            self._deadline = now + _SCAN_TIMEOUT
            self._last_end = max(self._last_end, min(began + self._optics.duration, now))
            return self._optics.scan(self._last_end, reply.ranges)
        if status == "0M" or (status.isdecimal() and 21 <= int(status) <= 49):
            self.counters["self_checks"] += 1
            self._deadline = now + _SELF_CHECK
        elif _is_fault(status):
            raise self._fault_error(status)
        return None

    def _reset_state(self) -> None:
        """Ends a half-sent command, a stream, SCIP 1.1 or the clock mode, whichever was left."""
        self._linked().send(b"\n")
        for _ in range(_RESET_ATTEMPTS):
            reply = self._ask("QT")
            if reply is None or len(reply.status) == 1:
                self._ask("SCIP2.0")
            elif reply.status == "00":
                return
            elif _is_fault(reply.status):
                raise self._fault_error(reply.status)
            else:
                self._ask("TM2")
        raise self._timeout_error()

    def _read_clock(self) -> SensorClock:
        self._require("TM0", "02")
        trips = []
        for _ in range(_ROUND_TRIPS):
            asked = self._clock()
            if (stamp := self._require("TM1").stamp) is None:
                raise self._timeout_error()
            trips.append(RoundTrip(asked, stamp, self._clock()))
        self._require("TM2", "03")
        return SensorClock(trips)

    def _require(self, command: str, also_good: str = "00") -> Reply:
        reply = self._ask(command)
        if reply is None:
            raise self._timeout_error()
        if reply.status not in ("00", also_good):
            raise self._fault_error(reply.status)
        return reply

    def _ask(self, command: str) -> Reply | None:
        """Asks again for as long as the sensor says that it is still booting."""
        deadline = time.monotonic() + _BOOT
        while (reply := self._ask_once(command)) and reply.status == _BOOTING:
            if time.monotonic() > deadline:
                raise DeviceError(
                    f"the Hokuyo on {self._where} is still starting; if that lasts, check its power"
                )
            time.sleep(_POLL)
        return reply

    def _ask_once(self, command: str) -> Reply | None:
        link = self._linked()
        link.send(f"{command}\n".encode())
        deadline = time.monotonic() + _REPLY_TIMEOUT
        while time.monotonic() < deadline:
            for reply in self._parser.feed(link.receive(_POLL)):
                if reply.echo == command:
                    return reply
        return None

    def _linked(self) -> SerialLink | TcpLink:
        if self._link is None:
            raise DeviceError("the Hokuyo is not open")
        return self._link

    def _timeout_error(self) -> DeviceError:
        return DeviceError(
            f"no Hokuyo answers on {self._where}: check its power and its cable, "
            "and that lidar.kind names the lidar that is there"
        )

    def _fault_error(self, status: str) -> DeviceError:
        return DeviceError(
            f"the Hokuyo on {self._where} reports fault {status!r}: check its power supply, "
            "keep it out of direct sun, and power-cycle it"
        )


def _is_fault(status: str) -> bool:
    return status == "0L" or (status.isdecimal() and 50 <= int(status) <= 97)
