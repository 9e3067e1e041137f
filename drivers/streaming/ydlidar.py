"""YDLIDAR's lidars. Some start by themselves and answer nothing, and the others wait to be asked."""

from __future__ import annotations

import time
from collections.abc import Iterator

import serial

from drivers import ports
from drivers.rplidar.protocol import find_reply
from drivers.streaming import ld_format
from drivers.streaming.lidar import StreamingLidar
from drivers.streaming.listening import WAITS, Heard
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

_AFTER_DTR, _AFTER_STOP, _START_TIME, _SPIN_UP = 0.5, 0.05, 4.0, 2.5  # seconds
_COMMANDED = {model.baud for model in MODELS.values() if model.code}


class YDLidar(StreamingLidar):
    maker, _models = "YDLIDAR", MODELS
    _model: Model

    def _tries(self, port: serial.Serial, bauds: list[int]) -> Iterator[Heard | None]:
        if not (self._baud or self._last_baud):
            # An LDROBOT's speed pin may be on the line that we send on, so one is listened for first.
            for baud in {model.baud for model in ld_format.MODELS.values()}:
                self._listen(port, baud, WAITS[0])
        yield from super()._tries(port, bauds)
        # Changing DTR between those tries may have kept a motor from reaching its speed.
        models = [MODELS[self._named]] if self._named else MODELS.values()
        for baud in sorted({model.baud for model in models if not model.start} & {*bauds}):
            yield self._start(port, baud, _SPIN_UP)

    def _start(self, port: serial.Serial, baud: int, seconds: float) -> Heard | None:
        name = self._named
        ports.set_dtr(port, (MODELS[name] if name else model_by_stream(baud, 2)[1]).dtr)
        heard = self._listen(port, baud, seconds)
        if not name and baud in _COMMANDED:
            name = _ask_model(port, min(seconds, WAITS[-1]))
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
