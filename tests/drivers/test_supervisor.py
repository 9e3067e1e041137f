import itertools
import threading
from collections import Counter

import pytest

from drivers import supervisor
from drivers.device import DeviceError
from drivers.supervisor import LONGEST_PAUSE_S, SETTLED_S, Supervisor
from estimator.geometry import Pose
from estimator.readings import Odometry

MISSING, SILENT = DeviceError("no such port"), DeviceError("it is silent")


class Scripted:
    """A device, and the clock and stop that go with it. Each opening fails, or works that many seconds."""

    description = "a toy"

    def __init__(self, script):
        self.counters = Counter(bad_checksums=3)
        self.now, self.opened, self.is_open, self.log, self.readings = 0.0, [], False, [], []
        self._script, self._done = iter(script), False
        self.supervisor = Supervisor("lidar", self, self.log.append, clock=lambda: self.now)

    def run(self):
        self.supervisor.run(self.readings.append, self)
        assert not self.is_open
        return self

    def is_set(self):
        return self._done

    def wait(self, seconds):
        self.now += seconds
        return self._done

    def open(self):
        assert not self.is_open
        self.is_open, step = True, next(self._script, None)
        self.opened.append(self.now)
        if isinstance(step, Exception):
            raise step
        self._done, self._fails_at = step is None, self.now + (step or 0)

    def read(self):
        self.now += 0.125
        self.last_health = self.supervisor.health()
        if self.now > self._fails_at:
            raise SILENT
        return [Odometry(self.now, Pose())]

    def close(self):
        self.is_open = False


def test_it_backs_off_to_a_limit_never_gives_up_and_says_so_once():
    toy = Scripted([MISSING] * 1000).run()
    pauses = [b - a for a, b in itertools.pairwise(toy.opened)]
    assert pauses[:5] == pytest.approx([0.1, 0.2, 0.4, 0.8, LONGEST_PAUSE_S], abs=0.03)
    assert max(pauses) < LONGEST_PAUSE_S + 0.03
    assert toy.log == ["lidar: no such port; trying again until it works"]
    health = toy.supervisor.health()
    assert (health["state"], health["error"], health["failures"]) == ("failing", "no such port", 1000)


def test_a_spell_of_work_is_counted_and_resets_the_back_off():
    toy = Scripted([1, *[MISSING] * 10, 10]).run()
    assert toy.opened[-1] - toy.opened[-2] < 10.3
    assert toy.last_health | {"age": 0} == {
        "state": "working",
        "error": "",
        "description": "a toy",
        "rate": pytest.approx(8),
        "age": 0,
        "readings": len(toy.readings),
        "failures": 11,
        "reconnects": 1,
        "counters": {"bad_checksums": 3},
    }


def test_a_loose_cable_does_not_fill_the_log_but_a_fault_after_a_calm_is_logged():
    flapping = Scripted([1, MISSING] * 200).run().log
    assert len(flapping) == 5
    assert "keeps failing" in flapping[-1]
    assert sum("silent" in line for line in Scripted([SETTLED_S + 1] * 3).run().log) == 3


def test_errors_that_keep_changing_are_bounded_too():
    assert len(Scripted([OSError(f"byte {n}") for n in range(100)]).run().log) == supervisor._MAX_LOG_LINES


def test_a_fault_in_a_driver_costs_one_traceback_and_a_reopening():
    toy = Scripted([IndexError(1), IndexError(2), 1]).run()
    assert sum("IndexError: " in line for line in toy.log) == 1
    assert toy.readings


def test_a_fault_downstream_is_not_blamed_on_the_device():
    def deliver(reading):
        raise BrokenPipeError

    toy = Scripted([5])
    with pytest.raises(BrokenPipeError):
        toy.supervisor.run(deliver, threading.Event())
    assert not toy.is_open
