"""The health message."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from estimator.frontend.timing import Timing
from estimator.mcl.changes import CELL, NO_CHANGES
from piloc.framing import Message
from robot.server.server import Server
from robot.service.drive_control import DriveControl
from robot.service.input_queue import InputQueue
from robot.service.messages import changes_message
from robot.service.preprocess import timing_note
from robot.service.session import Session
from robot.service.wheel_counts import WheelCounts
from robot.storage.recorder import Recorder
from robot.util.log import say, warn

if TYPE_CHECKING:
    from robot.hardware.devices import Hardware

_NEW_DELAY = 0.03  # seconds by which a delay must change to be logged again


class HealthReport:
    def __init__(
        self,
        inputs: InputQueue,
        server: Server,
        hardware: Hardware | None,
        recorder: Recorder,
        drive: DriveControl,
        counts: WheelCounts,
    ):
        self._inputs, self._server, self._hardware, self._recorder = inputs, server, hardware, recorder
        self._drive, self._counts = drive, counts
        self._started, self._warned_of_drift = time.monotonic(), False
        self._timing_said, self._warned_of_changes = Timing(), False
        self._warned_of_mounting = False
        self._changes: Message = {}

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
            "timing": self._timing(session),
            "mounting_error": self._mounting(session),
            "changes": self._changed(session),
            "overruled": bool(session.saved and session.localizer.overruled),
            "verdict": session.verdict,
            "wheels": self._counts.health(),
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

    def _timing(self, session: Session) -> Message:
        timing, said = session.estimator.timing, self._timing_said
        differs = timing.reverse_sweep != said.reverse_sweep or abs(timing.delay - said.delay) > _NEW_DELAY
        if differs and (note := timing_note(timing)):
            self._timing_said = timing
            say(note)
        return timing._asdict()

    def _mounting(self, session: Session) -> str:
        if (mistake := session.estimator.mounting_mistake) and not self._warned_of_mounting:
            self._warned_of_mounting = True
            warn(mistake)
        return mistake

    def _changed(self, session: Session) -> Message | None:
        """Also publishes the places, when they differ from the last."""
        changes = session.localizer.changes if session.saved else NO_CHANGES
        if (message := changes_message(changes)) != self._changes:
            self._changes = message
            self._server.publish(message)
        self._warned_of_changes &= bool(changes.share)  # Another map starts from zero.
        if changes.update_due and not self._warned_of_changes:
            self._warned_of_changes = True
            warn(
                f"the map is due for an update: {changes.share:.0%} of what the lidar sees has changed; run "
                "`piloc mapping start --extend`, drive through those rooms, and save"
            )
        lengths = {"appeared": CELL * len(changes.appeared), "gone": CELL * len(changes.gone)}
        return (
            {**lengths, "share": changes.share, "update_due": changes.update_due} if session.saved else None
        )
