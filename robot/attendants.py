"""What runs beside a service: the recorder, the keeper of the last pose, and word to systemd."""

from __future__ import annotations

from estimator.readings import Reading, Scan
from robot.last_pose import PoseKeeper
from robot.notify import Notifier
from robot.pipeline import mounted
from robot.recorder import Recorder
from robot.service import Service
from robot.settings import Settings


def record(service: Service, recorder: Recorder, settings: Settings) -> None:
    """Scans are recorded unmasked, but with their mounting, so that a replay needs no settings."""

    def add(reading: Reading) -> None:
        recorder.add(mounted(reading, settings) if isinstance(reading, Scan) else reading)

    service.inbox.taps.append(add)
    service.tracker.reports["recording"] = recorder.health


def keep_pose(service: Service, keeper: PoseKeeper) -> None:
    keeper.use_map(service.tracker.site.grid)
    service.tracker.map_observers.append(keeper.use_map)
    service.tracker.observers.append(keeper.observe)


class Heartbeat:
    """A tick for `Service.run`. It vouches for the service only while the estimator's loop turns."""

    def __init__(self, service: Service, notifier: Notifier) -> None:
        self._service = service
        self._notifier = notifier
        self._turns = 0
        self._status = ""

    def __call__(self) -> None:
        turns = self._service.tracker.turns
        if turns == self._turns:
            return
        if not self._turns:
            self._notifier.ready()
        self._turns = turns
        self._notifier.alive()
        if (status := self._describe()) != self._status:
            self._status = status
            self._notifier.status(status)

    def _describe(self) -> str:
        latest, hardware = self._service.tracker.latest, self._service.hardware
        parts = [": ".join(filter(None, (latest.status, latest.reason))) if latest else "starting"]
        for name, health in hardware.health().items() if hardware else ():
            if health["state"] != "working":
                parts.append(f"{name}: {health['error'] or health['state']}")
        return "; ".join(parts)
