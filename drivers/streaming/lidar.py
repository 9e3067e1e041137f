"""What the two drivers do alike: find the lidar by listening, and turn its packets into scans."""

from __future__ import annotations

import time
from abc import abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress

import numpy as np
import serial

from drivers import ports
from drivers.device import Clock, DeviceError
from drivers.spinning.lidar import SpinningLidar
from drivers.spinning.sweeps import Samples, Stream, Sweeps, turn_between
from drivers.streaming import ld_format, listening, yd_format
from drivers.streaming.listening import Heard
from drivers.streaming.packets import Splitter
from estimator.readings import Scan


class StreamingLidar(SpinningLidar):
    maker: str
    _models: Mapping[str, ld_format.Model | yd_format.Model]
    _model: ld_format.Model | yd_format.Model

    def __init__(
        self,
        port: str | None = None,
        baud: int | None = None,
        model: str | None = None,
        *,
        wheels_port: str | None = None,
        clock: Clock = time.monotonic,
    ):
        """A `baud` or `model` of None is detected."""
        super().__init__(self.maker, port, wheels_port, clock)
        self._baud, self._named = baud, model
        self._last_baud = 0

    def open(self) -> None:
        self.close()
        paths = ports.find_lidar_ports(self._pattern, listening.USB_IDS, self._wheels_port)
        self._streaming(
            ports.first_lidar(self.maker, self._pattern, paths, self._begin, baud=230400, dtr=True)
        )

    def close(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(*ports.PORT_FAULTS), port:
                self._stop(port)

    def _begin(self, port: serial.Serial) -> serial.Serial:
        bauds = sorted(
            [self._baud] if self._baud else self._bauds(), key=lambda baud: baud != self._last_baud
        )
        if (heard := next(filter(None, self._tries(port, bauds)), None)) is None:
            raise DeviceError(
                f"no {self.maker} is heard on {port.port} at {', '.join(map(str, sorted(bauds)))} baud: "
                "check its power, its cable and lidar.kind, and that its head turns"
            )
        angles = heard.form.fields(heard.packets).angles
        steps = turn_between(angles[:-1], angles[1:])
        per_turn = 360 / step if (step := float(np.median(steps))) > 0 else 0.0
        stream = Stream(1 / self._model.rate, self._model.max_range, heard.baud, per_turn=per_turn)
        self._form, self._last_baud = heard.form, heard.baud
        self._splitter, self._sweeps = Splitter(heard.form, self.counters), Sweeps(stream, self.counters)
        return port

    def _tries(self, port: serial.Serial, bauds: list[int]) -> Iterator[Heard | None]:
        return (self._start(port, baud, wait) for wait in listening.WAITS for baud in bauds)

    def _listen(self, port: serial.Serial, baud: int, seconds: float) -> Heard | None:
        heard = listening.listen(port, baud, seconds)
        if heard and heard.kind != self.maker.lower():
            raise DeviceError(listening.wrong_kind(heard, str(port.port)))
        return heard

    def _take(self, data: bytes, arrival: float) -> list[Scan]:
        packets, gaps = self._splitter.feed(data)
        if not packets:
            return []
        self._notice(packets)
        heads, millimetres, firsts = self._form.fields(packets)
        after_gap = np.zeros(len(heads), bool)
        after_gap[firsts] = gaps
        samples = Samples(heads, heads + self._model.parallax(millimetres), millimetres, after_gap)
        return self._sweeps.add(samples, (0, len(packets[-1]) + len(self._splitter.waiting)), arrival)

    def _bauds(self) -> Collection[int]:
        return dict.fromkeys(
            self._models[name].baud for name in ([self._named] if self._named else self._models)
        )

    @abstractmethod
    def _start(self, port: serial.Serial, baud: int, seconds: float) -> Heard | None:
        """Gets a lidar at that rate streaming, and sets the model and the description."""

    def _stop(self, port: serial.Serial) -> None:
        """For a lidar that can be stopped."""

    def _notice(self, packets: list[bytes]) -> None:
        """For a lidar whose packets say more of its model."""


def find_model(typed: str, names: Iterable[str]) -> str | None:
    """The first name that begins as typed, whatever the case, spaces and hyphens. "T-mini" finds the Pro."""

    def plain(name: str) -> str:
        return "".join(filter(str.isalnum, name)).lower()

    found = [name for name in names if len(plain(typed)) > 1 and plain(name).startswith(plain(typed))]
    return min(found, key=len, default=None)
