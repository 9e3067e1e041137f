"""The pacing of reads, on a stepped clock."""

from types import SimpleNamespace

import numpy as np
import pytest

from drivers.spinning import lidar

TURN = 0.14


@pytest.mark.parametrize("baud", [115200, 460800])
@pytest.mark.parametrize("transit", [0.001, 0.009])
def test_a_turn_is_decoded_about_once_and_soon_after_its_last_bytes(monkeypatch, baud, transit):
    state = SimpleNamespace(now=0.0, turns=1, decodes=0)

    def sleep(seconds):
        state.now += seconds

    class Steady(lidar.SpinningLidar):
        _sweeps = SimpleNamespace(time_left=lambda now: state.turns * TURN - now)

        def _take(self, data, arrival):
            state.decodes += 1
            if (late := arrival - state.turns * TURN - transit) < 0:
                return []
            state.turns += 1
            return [late]

    monkeypatch.setattr(lidar, "time", SimpleNamespace(sleep=sleep, monotonic=lambda: state.now))
    monkeypatch.setattr(lidar.ports, "read_waiting", lambda port, timeout: b"bytes")
    device = Steady("", None, None, lambda: state.now)
    device._streaming(SimpleNamespace(baudrate=baud))
    delays = [late for _ in range(200) for late in device.read()]
    assert state.decodes < 1.5 * len(delays)
    assert np.max(delays) < 0.0025
