import math
import threading
import time

import numpy as np
import pytest

from estimator.geometry import Pose
from estimator.readings import Odometry, Scan
from maps.errors import InputError
from robot.inbox import JOB_CAPACITY, ODOMETRY_CAPACITY, Inbox
from robot.playback import LONGEST_PAUSE_S, Playback, Timetable
from tests.robot.support import PATIENCE, wait_until


def scan(t):
    return Scan(t, np.zeros(1), np.ones(1))


def test_the_newest_scan_and_the_latest_odometry_are_kept_in_order_and_the_rest_counted():
    inbox, odometry = Inbox(), [Odometry(t, Pose()) for t in range(ODOMETRY_CAPACITY + 5)]
    newest = scan(2)
    for reading in [scan(0), scan(1), *odometry[:-1], newest, odometry[-1]]:
        inbox.put(reading)
    assert inbox.take(0) == [*odometry[5:-1], newest, odometry[-1]]
    assert inbox.dropped == {"scans": 2, "odometry": 5}
    assert inbox.take(0) == []


def test_a_closed_inbox_gives_up_what_it_holds_and_then_ends():
    inbox = Inbox()
    inbox.put(scan(0))
    inbox.close()
    inbox.put(scan(1), patient=True)
    assert [reading.t for reading in inbox.take(PATIENCE)] == [0]
    assert inbox.take(PATIENCE) is None


def test_jobs_are_refused_and_never_dropped():
    inbox = Inbox()
    for _ in range(JOB_CAPACITY):
        inbox.submit(list)
    with pytest.raises(InputError, match="busy"):
        inbox.submit(list)
    assert len(inbox.take(0)) == JOB_CAPACITY


def test_the_timetable_rides_out_jitter_gaps_restarts_and_nonsense():
    timetable, gap = Timetable(), LONGEST_PAUSE_S
    due = [timetable.due(t) for t in [100, 101, 100.5, 102, 9000, 9001, 5, 6, math.nan, math.inf, 7]]
    assert due == [0, 1, 1, 2, 2 + gap, 3 + gap, 3 + gap, 4 + gap, 4 + gap, 4 + gap, 5 + gap]


def test_a_patient_playback_keeps_its_pace_and_loses_nothing():
    inbox, taken, began = Inbox(), [], time.monotonic()
    playback = Playback([scan(t) for t in range(101)], speed=1000, patient=True)
    feeder = threading.Thread(target=playback.feed, args=(inbox, threading.Event()))
    feeder.start()
    while len(taken) < 101:
        taken += inbox.take(PATIENCE)
    feeder.join()
    assert [reading.t for reading in taken] == list(range(101))
    assert time.monotonic() - began >= 0.1
    wait_until(lambda: playback.now() == 100)


def test_a_stop_cuts_a_pause_short():
    inbox, stopping = Inbox(), threading.Event()
    feeder = threading.Thread(
        target=Playback([scan(0), scan(1)], 1e-6).feed, args=(inbox, stopping), daemon=True
    )
    feeder.start()
    assert len(inbox.take(PATIENCE)) == 1
    stopping.set()
    feeder.join(PATIENCE)
    assert not feeder.is_alive()
    assert inbox.take(0) == []
