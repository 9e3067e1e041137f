"""The estimator's thread. While it is awake, no other touches the localizer, the mapper or the session."""

import time
from collections.abc import Callable, Iterable
from typing import Protocol

from estimator.estimate import Estimate
from estimator.readings import Reading, Scan
from maps.grid import OccupancyGrid
from piloc.errors import InputError
from piloc.framing import Message
from robot.service.health import HealthReport
from robot.service.input_queue import InputQueue, Job
from robot.service.publisher import Publisher
from robot.service.session import Session

IDLE_S = 0.25
"""A pose is sent at least this often, even with no readings."""
HEALTH_S = 1.0
TILES_S = 0.5


class Observer(Protocol):
    """Called on the estimator's thread, so it must be quick."""

    def use_map(self, grid: OccupancyGrid | None) -> None:
        """Later estimates are in this saved map, or in none."""

    def observe(self, estimate: Estimate) -> None:
        """One for each scan."""


class EstimatorLoop:
    def __init__(
        self,
        session: Session,
        inputs: InputQueue,
        publisher: Publisher,
        health: HealthReport,
        observers: Iterable[Observer],
    ) -> None:
        self.turns = 0
        """Rises several times a second, with or without readings, unless this thread is stuck."""
        self.observers = list(observers)
        self.also_given: Callable[[Reading], None] | None = None
        """Takes each reading after the estimator."""
        self._inputs, self._publisher, self._health = inputs, publisher, health
        self.session = session
        self.switch_to(session)

    @property
    def latest(self) -> Estimate | None:
        return self._publisher.latest

    @property
    def pose_message(self) -> Message | None:
        """The newest. Safe from any thread."""
        return self._publisher.message

    def switch_to(self, session: Session) -> None:
        session.estimator.assume_timing(self.session.estimator.timing)
        self.session, self._health_due = session, 0.0
        self._publisher.switch_to(session)
        for observer in self.observers:
            observer.use_map(session.grid)

    def run(self, preprocess: Callable[[Reading], Reading], now: Callable[[], float | None]) -> None:
        """Returns once the queue is closed and empty. `now` is the clock that stamps the readings."""
        publisher, tiles_due = self._publisher, 0.0
        self._inputs.shortcut = lambda odometry: self._add(preprocess(odometry))
        while (items := self._inputs.take(self._time_to_wait())) is not None:
            for item in items:
                if isinstance(item, Reading):
                    self._add(preprocess(item))
                else:
                    self._do(item)
            if time.monotonic() - publisher.published_at >= IDLE_S and (t := now()) is not None:
                publisher.pose(self.session.estimator.estimate_at(t))
            if time.monotonic() >= tiles_due:
                tiles_due = time.monotonic() + TILES_S
                publisher.tiles()
            if time.monotonic() >= self._health_due:
                self._health_due = time.monotonic() + HEALTH_S
                self._health.publish(self.session)
            self.turns += 1
        publisher.tiles()
        self._health.publish(self.session)

    def _time_to_wait(self) -> float:
        """Until a pose is due. One that is overdue cannot be made yet, for want of a clock."""
        left = self._publisher.published_at + IDLE_S - time.monotonic()
        return left if left > 0 else IDLE_S

    def _add(self, reading: Reading) -> None:
        if isinstance(reading, Scan):
            estimate = self.session.estimator.add_scan(reading)
            self._publisher.scan(reading, estimate)
            for observer in self.observers:
                observer.observe(estimate)
        else:
            self._publisher.odometry(reading)
            if moved := self.session.estimator.add_odometry(reading):
                self._publisher.pose(moved)
        if self.also_given:
            self.also_given(reading)

    def _do(self, job: Job) -> None:
        # Any other error leaves the localizer in an unknown state, and so ends the service.
        try:
            result = job.work()
        except InputError as error:
            job.outcome.set_exception(error)
            return
        if self.latest:
            self._publisher.pose(self.session.estimator.estimate_at(self.latest.t))
        job.outcome.set_result(result)
