"""The bounded queues into the estimator's thread."""

import threading
from collections import Counter, deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from typing import Any, NamedTuple, TypeVar

from estimator.readings import Odometry, Reading, Scan
from piloc.errors import InputError

ODOMETRY_CAPACITY = 256
JOB_CAPACITY = 32
BUSY = "the service is busy; wait for its replies, then try again"

T = TypeVar("T")


class Job(NamedTuple):
    work: Callable[[], Any]
    outcome: Future[Any]


class InputQueue:
    """Keeps the newest scan, a ring of odometry and a few jobs, and gives them out in order of arrival."""

    def __init__(self, listeners: Iterable[Callable[[Reading], None]] = ()) -> None:
        self.received = Counter(scans=0, odometry=0)
        self.dropped = Counter(scans=0, odometry=0)
        self.listeners = list(listeners)
        """Given every reading in order of arrival, even one that is then dropped. They must not block."""
        self.shortcut: Callable[[Odometry], None] | None = None
        """Takes odometry on its source's thread while `take` is waiting, and keeps `take` from returning.

        Waking the estimator's thread would cost as much as the work.
        """
        self._scans: deque[tuple[int, Scan]] = deque(maxlen=1)
        self._odometry: deque[tuple[int, Odometry]] = deque(maxlen=ODOMETRY_CAPACITY)
        self._jobs: deque[tuple[int, Job]] = deque()
        self._arrivals = 0
        self._closed = self._waiting = False
        self._failure: Exception | None = None
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)

    @property
    def has_scan(self) -> bool:
        return bool(self._scans)

    def put(self, reading: Reading, block: bool = False) -> None:
        """A full queue drops its oldest. A source that loses nothing by waiting may wait instead."""
        kind, queue = ("scans", self._scans) if isinstance(reading, Scan) else ("odometry", self._odometry)
        with self._lock:
            if block:
                self._changed.wait_for(lambda: len(queue) != queue.maxlen or self._closed)
            if self._closed:
                return
            self.received[kind] += 1
            for listener in self.listeners:
                listener(reading)
            if self._waiting and self.shortcut and not isinstance(reading, Scan):
                try:
                    self.shortcut(reading)
                except Exception as error:  # It is the estimator's, and ends that thread.
                    self._failure, self._waiting = error, False
                    self._changed.notify_all()
            else:
                self.dropped[kind] += len(queue) == queue.maxlen
                self._append(queue, reading)

    def submit(self, work: Callable[[], T]) -> Future[T]:
        """Has the estimator's thread do `work` between two readings."""
        job = Job(work, Future())
        with self._lock:
            if self._closed:
                raise InputError("the service is stopping")
            if len(self._jobs) >= JOB_CAPACITY:
                raise InputError(BUSY)
            self._append(self._jobs, job)
        return job.outcome

    def take(self, timeout: float) -> list[Reading | Job] | None:
        """All that waits, which is nothing after a timeout. None once the queue is closed and empty."""
        queues = (self._scans, self._odometry, self._jobs)
        with self._lock:
            if not (any(queues) or self._closed):
                self._waiting = True
                self._changed.wait(timeout)
                self._waiting = False
            if self._failure:
                raise self._failure
            numbered: list[tuple[int, Reading | Job]] = [*self._scans, *self._odometry, *self._jobs]
            for queue in queues:
                queue.clear()
            self._changed.notify_all()
            return [item for _, item in sorted(numbered)] if numbered or not self._closed else None

    def close(self) -> None:
        with self._lock:
            self._closed = True
            self._changed.notify_all()

    def _append(self, queue: deque[tuple[int, Any]], item: Reading | Job) -> None:
        self._arrivals, self._waiting = self._arrivals + 1, False
        queue.append((self._arrivals, item))
        self._changed.notify_all()
