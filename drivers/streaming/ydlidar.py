"""YDLIDAR's lidars. Some start by themselves and answer nothing, and the others wait to be asked."""

from __future__ import annotations

import time
from collections.abc import Collection

import serial

from drivers import ports
from drivers.rplidar.protocol import find_reply
from drivers.streaming.lidar import StreamingLidar
from drivers.streaming.listening import Heard
from drivers.streaming.yd_format import (
    INFO,
    INFO_BYTES,
    INFO_TYPE,
    MODELS,
    SCAN,
    STOP,
    Model,
    YDFormat,
    model_by_stream,
)

_AFTER_DTR, _AFTER_STOP, _START_TIME = 0.5, 0.05, 4.0  # seconds
_COMMANDED = {model.baud for model in MODELS.values() if model.code}


class YDLidar(StreamingLidar):
    maker = "YDLIDAR"
    _model: Model

    def _bauds(self) -> Collection[int]:
        return [MODELS[self._named].baud] if self._named else dict.fromkeys(m.baud for m in MODELS.values())

    def _start(self, port: serial.Serial, baud: int, seconds: float) -> Heard | None:
        name = self._named
        ports.set_dtr(port, (MODELS[name] if name else model_by_stream(baud, 2)[1]).dtr)
        heard = self._listen(port, baud, seconds)
        if not name and baud in _COMMANDED:
            name = _ask_model(port, seconds)
            if heard and not name:
                port.write(SCAN)  # One that is not in the table may have obeyed the stop.
        if name and MODELS[name].start and not (heard and self._named):
            ports.set_dtr(port, MODELS[name].dtr)
            time.sleep(_AFTER_DTR)
            port.write(MODELS[name].start)
            heard = self._listen(port, baud, _START_TIME) or self._listen(port, baud, seconds)
            if not heard:
                self._model = MODELS[name]
                self._stop(port)
        if not (heard and isinstance(heard.form, YDFormat)):
            return None
        name, self._model = (name, MODELS[name]) if name else model_by_stream(baud, heard.form.sample_bytes)
        self.description = f"{self.maker} {name} on {port.port}"
        return heard

    def _stop(self, port: serial.Serial) -> None:
        port.write(self._model.stop)
        time.sleep(_AFTER_STOP)
        ports.leave_dtr(port, not self._model.dtr)


def _ask_model(port: serial.Serial, seconds: float) -> str | None:
    port.write(STOP)
    time.sleep(_AFTER_STOP)
    port.write(INFO)
    data, deadline = b"", time.monotonic() + seconds
    while (left := deadline - time.monotonic()) > 0:
        data = data[-64:] + ports.read_waiting(port, left)
        if body := find_reply(data, INFO_TYPE, INFO_BYTES):
            return next((name for name, model in MODELS.items() if model.code == body[0]), None)
    return None
