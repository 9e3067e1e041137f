import math

import numpy as np
import pyte
import pytest
from hypothesis import given
from hypothesis import strategies as st

from estimator.geometry import Pose
from maps.grid import OCCUPIED, OccupancyGrid
from robot.teleop.keys import KeyReader
from robot.teleop.painter import Line, Painter
from robot.teleop.picture import SCALES, View, draw, ground, scan_points
from robot.teleop.throttle import Throttle

KEYS = {"\x1b[A": "up", "\x1bOD": "left", "\x1b[1;5B": "down", "w": "w", "é": "é", "\r": "enter"}
KEYS |= {"\x1b[0n": "answer", "\x1b[15~": None, "\x1b[[A": None, "\x1b[200~w\x1b[201~": "pasted w"}


@given(st.lists(st.sampled_from(list(KEYS))), st.integers(1, 5))
def test_keys_are_the_same_however_the_link_cuts_them(typed, size):
    reader, data = KeyReader(), "".join(typed).encode()
    keys = [key for at in range(0, len(data), size) for key in reader.feed(data[at : at + size], 0)]
    assert keys == [KEYS[text] for text in typed if KEYS[text]]


def test_an_arrow_cut_by_a_long_pause_does_not_become_a_letter():
    reader = KeyReader()
    assert [reader.feed(*part) for part in [(b"\x1b", 0), (b"", 1), (b"[D", 2)]] == [[], ["escape"], ["left"]]
    assert [reader.feed(*part) for part in [(b"\x1b", 3), (b"", 4), (b"w", 5)]] == [[], ["escape"], ["w"]]


@pytest.mark.parametrize("delay", [0.25, 0.5, 0.66])
def test_a_held_key_drives_through_the_repeat_delay_and_stops_soon_after(delay):
    throttle = Throttle()
    throttle.press("w", 0)
    for now in delay + np.arange(20) / 10:
        assert throttle.speeds(now) == (0.2, 0)
        throttle.press("up", now)
    assert throttle.speeds(now + 0.26) == (0, 0)


def test_a_late_burst_does_not_start_the_robot():
    throttle = Throttle()
    throttle.press("w", 0)
    for _ in range(30):
        throttle.press("w", 2, together=30)
    assert throttle.speeds(2) == (0, 0)


@pytest.mark.parametrize("scale", SCALES[3:])
@pytest.mark.parametrize("yaw", [0, 0.7])
def test_one_wall_cell_shows_at_every_zoom(scale, yaw):
    grid = OccupancyGrid(np.zeros((40, 40), np.int8), 0.05, (-1, -1, yaw))
    grid.cells[25, 30] = OCCUPIED
    view = View(0, 0, scale, 40, 20)
    across, down = view.to_dots(*grid.to_map(30.5, 25.5))
    walls, _ = ground(view, grid)
    assert walls[int(down), int(across)]
    assert walls.sum() <= 3


def test_the_picture_has_y_up_and_follows_the_robot():
    view, pose = View(0, 0, 0.1, 20, 10), Pose(0.5, 0.7, math.pi / 2)
    assert draw(view, ground(view, None), None, pose, True)[3][12][0] == "↑"
    assert view.following(pose) == view
    assert view.following(Pose(3, 0))[:2] == (3, 0)


def test_a_scan_is_drawn_from_its_mount():
    mount = {"x": 0.5, "y": 0, "yaw": 0, "upside_down": True}
    beams = {"angles": [math.pi / 2, 0, 0], "ranges": [2, math.inf, math.nan]}
    scan = {key: np.array(values, "<f4").tobytes() for key, values in beams.items()}
    points = scan_points({"x": 1, "y": 1, "theta": 0, "mount": mount, **scan})
    assert np.ravel(points) == pytest.approx([1.5, -1], abs=1e-6)


CELLS = st.lists(st.tuples(st.sampled_from(" #⠿"), st.sampled_from(["31", "42"])), min_size=6, max_size=6)


@given(st.lists(st.lists(CELLS | st.text("ab", max_size=5).map(Line), min_size=2, max_size=2)))
def test_changes_add_up_to_the_whole_frame(frames):
    painter, screen = Painter(True), pyte.Screen(6, 2)
    for frame in frames:
        pyte.Stream(screen).feed(painter.paint(frame, 6))
        rows = [row.text if isinstance(row, Line) else "".join(cell[0] for cell in row) for row in frame]
        assert screen.display == [row.ljust(6) for row in rows]
        assert painter.paint(frame, 6) == ""


@given(st.text(st.characters(max_codepoint=0x2100)))
def test_no_text_holds_a_control_character(text):
    assert Line(text).fitted(40).isprintable()
