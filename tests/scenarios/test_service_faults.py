"""What goes wrong around a running service, through the real drivers. Times are simulated."""

import itertools
import time
import tracemalloc
from contextlib import ExitStack
from dataclasses import replace

import numpy as np
import pytest

from drivers.rplidar import link
from piloc.client import Client
from tests.drivers.support import lengthen_deadlines
from tests.robot.live import live, stalled_estimator
from tests.robot.support import RawClient, wait_until

SWEEP_S = 1 / 5.5


@pytest.fixture(autouse=True)
def long_timeouts_and_frequent_reports(monkeypatch):
    lengthen_deadlines(monkeypatch)
    monkeypatch.setattr("robot.service.estimator_loop.HEALTH_S", 0.1)


def gaps(stamps):
    return [b - a for a, b in itertools.pairwise(stamps)]


def test_a_stalled_estimator_costs_only_the_scans_that_it_missed():
    with live(speed=5) as run:
        run.next_tracked()
        inputs, scans = run.service.inputs, []
        inputs.listeners.append(lambda reading: hasattr(reading, "ranges") and scans.append(reading.t))
        with stalled_estimator(run):
            seen, dropped, before = len(run.estimates), inputs.dropped["scans"], run.device()
            enough = len(scans) + 2 / SWEEP_S + 1
            wait_until(lambda: len(scans) >= enough)
            newest = scans[-1]
        run.next_tracked()
        after = run.device()
        assert run.estimates[seen].t >= newest
        assert run.error(run.estimates[seen]) < 0.05
    assert inputs.dropped["scans"] - dropped >= 10
    assert max(gaps(scans)) < 1.5 * SWEEP_S
    assert (after["counters"], after["failures"]) == (before["counters"], before["failures"])


def test_a_silent_port_is_explained_once_and_resumes_by_itself(capsys, monkeypatch):
    monkeypatch.setattr("drivers.spinning.lidar._SCAN_TIMEOUT", 0.3)
    with live(speed=50) as run, Client(run.address) as client:
        wait_until(lambda: run.device()["state"] == "working")
        with monkeypatch.context() as hurried:
            hurried.setattr(link, "_PROBES", [(0.001, 0.01)])
            hurried.setattr(run.robot, "stride", 0.2)
            run.robot.lidar.mute()
            run.wait(30)
            wait_until(lambda: run.device()["failures"] >= 2)
        client.subscribe("health")
        devices = (message["devices"] for message in client if message["type"] == "health")
        error = next(d["lidar"]["error"] for d in devices if "baud" in d["lidar"]["error"])
        assert run.service.loop.latest.status != "tracking"
        run.robot.lidar.mute(False)
        assert run.error(run.next_tracked()) < 0.1
    assert all(word in error for word in ("power", "cable", "baud"))
    assert capsys.readouterr().err.count(error) == 1


@pytest.mark.parametrize("lidar", ["A1", "URG-04LX"])
def test_a_lidar_comes_back_under_another_name(lidar):
    with live(lidar, speed=8) as run, Client(run.address) as client:
        run.next_tracked()
        run.robot.lidar.unplug()
        gone = run.robot.clock()
        assert next(pose for pose in client.poses() if pose["t"] >= gone + 0.9)["status"] == "coasting"
        run.wait(9)
        assert run.device()["state"] == "failing"
        run.robot.lidar.plug("ttyUSB7")
        back = run.robot.clock()
        found = run.next_tracked()
        assert found.t - back < 5
        assert run.error(found) < 0.1
        assert "ttyUSB7" in run.device()["description"]
        assert run.device()["reconnects"] == 1


def test_the_wall_clock_changes_nothing(monkeypatch):
    wall, wall_ns = time.time, time.time_ns
    with live() as run:
        first = run.next_tracked()
        for jump in (365 * 86400, 365 * 86400 - 3600):
            monkeypatch.setattr(time, "time", lambda jump=jump: wall() + jump)
            monkeypatch.setattr(time, "time_ns", lambda jump=jump: wall_ns() + jump * 10**9)
            run.wait(3)
        assert run.device()["failures"] == run.device("wheels")["failures"] == 0
    since = run.estimates[run.estimates.index(first) :]
    assert {(estimate.status, estimate.jumps) for estimate in since} == {("tracking", first.jumps)}
    assert 0 < min(gaps(e.t for e in since)) <= max(gaps(e.t for e in since)) < 2.5 * SWEEP_S


def test_viewers_that_stop_reading_a_large_map_cost_nothing():
    large = {"type": "map", "name": "large", "cells": np.random.default_rng(0).bytes(8_000_000)}
    with live(speed=5) as run, ExitStack() as viewers:
        loop = run.service.loop
        run.service.inputs.submit(lambda: loop.switch_to(replace(loop.session, message=large))).result()
        run.next_tracked()
        tracemalloc.start()
        viewers.callback(tracemalloc.stop)
        for _ in range(10):
            viewer = viewers.enter_context(RawClient(run.address))
            viewer.send({"type": "subscribe", "topics": ["map", "scan", "particles"]})
        # The newest pose reaches another client while every viewer is still stuck in its map.
        with Client(run.address) as client:
            for _ in range(5):
                newest = run.next_tracked()
                assert next(pose for pose in client.poses() if pose["t"] >= newest.t)
        assert tracemalloc.get_traced_memory()[1] < len(large["cells"]) / 2
        assert viewer.next("map") == large
