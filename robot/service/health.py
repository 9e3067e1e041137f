"""The health message."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from piloc.framing import Message
from robot.server.server import Server
from robot.service.drive_control import DriveControl
from robot.service.input_queue import InputQueue
from robot.service.session import Session
from robot.storage.recorder import Recorder
from robot.util.log import warn

if TYPE_CHECKING:
    from robot.hardware.devices import Hardware


class HealthReport:
    def __init__(
        self,
        inputs: InputQueue,
        server: Server,
        hardware: Hardware | None,
        recorder: Recorder,
        drive: DriveControl,
    ):
        self._inputs, self._server, self._hardware, self._recorder = inputs, server, hardware, recorder
        self._drive = drive
        self._started, self._warned_of_drift = time.monotonic(), False

    def publish(self, session: Session) -> None:
        """For the estimator's thread, since it reads the estimator."""
        hardware = self._hardware
        message = {
            "type": "health",
            "uptime": time.monotonic() - self._started,
            "mode": session.mode,
            "map": session.message["name"],
            "map_error": session.error,
            "clients": self._server.clients,
            "received": dict(self._inputs.received),
            "dropped": {**self._inputs.dropped, "messages": self._server.dropped},
            "estimator": {name: int(count) for name, count in session.estimator.counters.items()},
            "drift": self._drift(session) if session.saved else None,
            "mapping": session.run and session.run.health(),
            "devices": hardware.health() if hardware else {},
            "recording": self._recorder.health(),
        }
        if motors := self._drive.health():
            message["motors"] = motors
        self._server.publish(message)

    def _drift(self, session: Session) -> Message:
        drift = session.localizer.drift
        if drift.calibration_due and not self._warned_of_drift:
            self._warned_of_drift = True
            warn(
                f"the wheels are due for calibration: the robot goes {drift.scale:.3f} m for each metre that "
                f"they report, turns {drift.turn_scale:.3f} rad for each radian, and veers "
                f"{drift.heading_bias:+.3f} rad a metre; record a drive, and run `piloc calibrate` on it"
            )
        return {**drift._asdict(), "calibration_due": drift.calibration_due}
