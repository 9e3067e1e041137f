"""What runs beside a service: the recorder, the keeper of the last pose, and word to systemd."""

from __future__ import annotations

from estimator.readings import Reading, Scan
from robot.service.preprocess import mounted
from robot.service.service import Service
from robot.settings.sections import Settings
from robot.storage.last_pose import LastPoseStore
from robot.storage.recorder import Recorder


def record(service: Service, recorder: Recorder, settings: Settings) -> None:
    """Scans are recorded unmasked, but with their mounting, so that a replay needs no settings."""

    def add(reading: Reading) -> None:
        recorder.add(mounted(reading, settings) if isinstance(reading, Scan) else reading)

    service.inputs.listeners.append(add)
    service.loop.reports["recording"] = recorder.health


def keep_pose(service: Service, keeper: LastPoseStore) -> None:
    keeper.use_map(service.loop.session.grid)
    service.loop.map_observers.append(keeper.use_map)
    service.loop.observers.append(keeper.observe)
