import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from estimator.geometry import Pose
from estimator.readings import Odometry, Scan
from piloc.errors import InputError
from robot.service.input_queue import JOB_CAPACITY, ODOMETRY_CAPACITY, InputQueue
from robot.service.log_playback import LONGEST_PAUSE_S, LogPlayback, Timetable
from tests.robot.support import PATIENCE, wait_until


def scan(t):
    return Scan(t, np.zeros(1), np.ones(1))


def test_the_newest_scan_and_the_latest_odometry_are_kept_in_order_and_the_rest_counted():
    inputs, odometry = InputQueue(), [Odometry(t, Pose()) for t in range(ODOMETRY_CAPACITY + 5)]
    newest = scan(2)
    for reading in [scan(0), scan(1), *odometry[:-1], newest, odometry[-1]]:
        inputs.put(reading)
    assert inputs.take(0) == [*odometry[5:-1], newest, odometry[-1]]
    assert inputs.dropped == {"scans": 2, "odometry": 5}
    assert inputs.take(0) == []


def test_a_closed_queue_returns_what_it_holds_and_then_ends():
    inputs = InputQueue()
    inputs.put(scan(0))
    inputs.close()
    inputs.put(scan(1), block=True)
    assert [reading.t for reading in inputs.take(PATIENCE)] == [0]
    assert inputs.take(PATIENCE) is None


def test_jobs_are_refused_and_never_dropped():
    inputs = InputQueue()
    for _ in range(JOB_CAPACITY):
        inputs.submit(list)
    with pytest.raises(InputError, match="busy"):
        inputs.submit(list)
    assert len(inputs.take(0)) == JOB_CAPACITY


def test_the_timetable_tolerates_jitter_gaps_restarts_and_nonsense():
    timetable, gap = Timetable(), LONGEST_PAUSE_S
    due = [timetable.due(t) for t in [100, 101, 100.5, 102, 9000, 9001, 5, 6, math.nan, math.inf, 7]]
    assert due == [0, 1, 1, 2, 2 + gap, 3 + gap, 3 + gap, 4 + gap, 4 + gap, 4 + gap, 5 + gap]


def test_a_blocking_playback_keeps_its_pace_and_loses_nothing():
    inputs, taken, began = InputQueue(), [], time.monotonic()
    playback = LogPlayback([scan(t) for t in range(101)], speed=1000)
    feeder = threading.Thread(target=playback.run, args=(partial(inputs.put, block=True), threading.Event()))
    feeder.start()
    while len(taken) < 101:
        taken += inputs.take(PATIENCE)
    feeder.join()
    assert [reading.t for reading in taken] == list(range(101))
    assert time.monotonic() - began >= 0.1
    wait_until(lambda: playback.clock() == 100)


def test_a_stop_cuts_a_pause_short():
    inputs, stopping = InputQueue(), threading.Event()
    feeder = threading.Thread(
        target=LogPlayback([scan(0), scan(1)], 1e-6).run, args=(inputs.put, stopping), daemon=True
    )
    feeder.start()
    assert len(inputs.take(PATIENCE)) == 1
    stopping.set()
    feeder.join(PATIENCE)
    assert not feeder.is_alive()
    assert inputs.take(0) == []


def test_odometry_takes_the_shortcut_only_while_the_estimator_sleeps_and_nothing_waits():
    inputs, direct, taken = InputQueue(), [], []
    inputs.shortcut = direct.append
    first, second, third = (Odometry(t, Pose()) for t in (1, 2, 3))
    scan = Scan(2.5, [0.0], [1.0])
    inputs.put(first)
    assert inputs.take(0) == [first]
    sleeper = threading.Thread(target=lambda: taken.extend(inputs.take(PATIENCE)))
    sleeper.start()
    wait_until(lambda: inputs._waiting)
    with inputs._lock:  # The estimator has been woken, and has not yet run.
        for reading in second, scan, third:
            inputs.put(reading)
    sleeper.join()
    assert (direct, taken) == ([second], [scan, third])


def test_an_error_in_the_shortcut_ends_the_estimators_thread_and_not_the_sources():
    inputs = InputQueue()
    inputs.shortcut = lambda odometry: 1 / 0
    with ThreadPoolExecutor() as pool:
        taking = pool.submit(inputs.take, PATIENCE)
        wait_until(lambda: inputs._waiting)
        inputs.put(Odometry(0, Pose()))
        assert isinstance(taking.exception(PATIENCE), ZeroDivisionError)
