"""LDROBOT's lidars stream from power-up. Nothing is sent to them: an adapter's TX may drive the motor."""

from __future__ import annotations

import serial

from drivers.streaming.ld_format import MODELS, model_by_rate, sample_rate
from drivers.streaming.lidar import StreamingLidar
from drivers.streaming.listening import Heard

_JUDGED = 200  # packets


class LDRobot(StreamingLidar):
    maker, _models = "LDROBOT", MODELS

    def _start(self, port: serial.Serial, baud: int, seconds: float) -> Heard | None:
        heard = self._listen(port, baud, seconds)
        if not (heard and (rate := sample_rate(heard.packets))):
            return None
        self._place, self._recent = (port.port, baud), list[bytes]()
        self._identify(rate)
        return heard

    def _notice(self, packets: list[bytes]) -> None:
        """The rate is misleading while the motor gathers speed, and a wrong model would bend every scan."""
        self._recent += packets
        if len(self._recent) >= _JUDGED:
            if rate := sample_rate(self._recent):
                self._identify(rate)
                self._sweeps.max_range = self._model.max_range
            self._recent = []

    def _identify(self, rate: float) -> None:
        path, baud = self._place
        name, self._model = (self._named, MODELS[self._named]) if self._named else model_by_rate(rate, baud)
        self.description = f"{self.maker} {name} on {path}"
