"""Whole calibrations of a simulated robot, whose true sizes are known."""

import itertools
import math

import numpy as np
import pytest

from drivers.sim import Simulation, worlds
from estimator.calibration.mistakes import explanations, likeliest, where_measured
from estimator.calibration.model import Model
from estimator.calibration.rough import Rough
from estimator.geometry import Pose, compose
from estimator.readings import Mount, Scan
from robot.hardware.drivetrain import wheels_of
from robot.hardware.mistakes import assembly_mistakes
from robot.settings.sections import Settings
from tests.benchmarks.calibration import dead_reckoning, halves, localization
from tests.estimator.calibration.support import BUILT, as_recorded, changed, report_on, set_up, tour

OFF_CENTRE = Mount(0.08, -0.03, 0.05)


def test_a_wrong_track_and_wheel_are_tracked_through_and_then_found():
    simulation, readings = tour(120, mount=OFF_CENTRE)
    settings = set_up(track=0.24 * 1.1, left_radius=0.033 * 1.02)
    report = report_on(as_recorded(simulation, readings, settings, delay=0.06), settings)
    assert not report["mistakes"]
    assert not report["either"]
    corrected = changed(settings, report["changes"])
    assert corrected.wheels.track == pytest.approx(0.24, rel=0.01)
    assert corrected.wheels.left_radius == pytest.approx(0.033, rel=0.003)
    assert corrected.wheels.right_radius == pytest.approx(0.033, rel=0.003)
    assert corrected.lidar.mount(Mount())[:3] == pytest.approx(OFF_CENTRE[:3], abs=0.005)
    assert corrected.lidar.delay == pytest.approx(0.06, abs=0.012)
    slip = simulation.chassis.slip * math.sqrt(2) / BUILT.track
    for name, true in [("wheels.track", 0.24), ("lidar.x", 0.08), ("motion.turn_per_metre", slip)]:
        found = report["values"][name]
        assert abs(found["value"] - true) < 3 * found["sigma"] < 0.5 * true

    early, grid = [reading for reading in readings if reading.t < 20], simulation.world.grid(0.05)
    true = compose([simulation.truth_at(r.t) for r in early if isinstance(r, Scan)], OFF_CENTRE[:3])
    errors = []
    for tried in (settings, corrected):
        found = localization(as_recorded(simulation, early, tried, 0.06), tried, grid, simulation.start)
        assert found[10:, 3].all()
        errors.append(np.hypot(*(found[:, :2] - true[:, :2]).T))
    assert errors[0].max() < 0.1
    assert errors[1].mean() < 1.05 * errors[0].mean()


def diagnosis(settings, mount=Mount(), seconds=22, **options):  # noqa: B008 - a tuple
    return report_on(as_recorded(*tour(seconds), settings, mount=mount), settings, **options)


def test_a_reversed_wheel_and_miscounted_ticks_are_named_with_their_fixes():
    settings = set_up(reverse_right=True, ticks_per_turn=330)
    report = diagnosis(settings)
    assert [(each["what"], each["cure"]) for each in report["mistakes"]] == [
        ("the right wheel is reversed", {"wheels.reverse_right": False}),
        ("the tick count is a quarter of what it should be", {"wheels.ticks_per_turn": 1320}),
    ]
    corrected = wheels_of(changed(settings, report["changes"]).wheels)
    assert corrected.travel(1000, -500) == pytest.approx(BUILT.travel(1000, -500), rel=0.01)


def test_a_map_tells_a_mirrored_scan_from_swapped_wheels():
    grid = worlds.flat().grid(0.05)
    mirrored = diagnosis(set_up(), Mount(upside_down=True), seconds=11, grid=grid)
    assert mirrored["mistakes"] == [{"what": "the scan is mirrored", "cure": {"lidar.upside_down": False}}]
    swapped = diagnosis(set_up(swap=True), seconds=11, grid=grid)
    assert swapped["mistakes"] == [{"what": "the wheels are swapped", "cure": {"wheels.swap": False}}]
    assert mirrored["evidence"] == swapped["evidence"] == "map"
    assert mirrored["in_map"]


def test_a_backwards_lidar_has_a_twin_and_so_changes_nothing():
    report = diagnosis(set_up(), Mount(yaw=math.pi))
    (lidar,), (wheels,) = report["either"]["lidar"], report["either"]["wheels"]
    assert lidar == {"what": "the lidar faces backwards", "cure": {"lidar.yaw": pytest.approx(0, abs=0.03)}}
    assert wheels["cure"] == {"wheels.swap": True, "wheels.reverse_left": True, "wheels.reverse_right": True}
    assert not report["changes"]


def test_a_lidar_that_is_where_the_settings_say_settles_which_way_it_faces():
    given = Model(x=0.1)
    tied = likeliest(explanations(Rough(False, 1.0, -1 + 0j, -0.1j, 0.0), given), given)
    (model,) = where_measured(tied, given)
    assert len(tied) == 2
    assert (model.x, abs(model.yaw), any(model.wiring)) == (pytest.approx(0.1), pytest.approx(math.pi), False)


FLAGS = [
    dict(zip(("swap", "reverse_left", "reverse_right"), flags, strict=True))
    for flags in itertools.product((False, True), repeat=3)
]


def test_any_wiring_under_any_settings_is_fixed():
    for built, told in itertools.product(FLAGS, repeat=2):
        settings, true = set_up(**told), wheels_of(set_up(**built).wheels)
        (left, right), (spin_left, spin_right) = (
            wheels_of(settings.wheels).travel(*true.ticks(*rims)) for rims in [(1, 1), (-0.12, 0.12)]
        )
        if crossed := left * right < 0:
            ahead, gain = 0.24 / (right - left), 2 / (spin_left + spin_right)
        else:
            ahead, gain = 2 / (left + right), 0.24 / (spin_right - spin_left)
        given = Model(track=0.24)
        model = likeliest(explanations(Rough(crossed, gain, complex(ahead), 0j, 0.0), given), given)[-1]
        fixes = {
            name: to for each in assembly_mistakes(model, given, settings) for name, to in each.cure.items()
        }
        assert wheels_of(changed(settings, fixes).wheels) == true


@pytest.mark.parametrize(
    ("speeds", "unknown", "known", "advice"),
    [
        (
            (0.4, 0),
            ["wheels.track", "lidar.x", "lidar.y", "motion.turn_per_turn"],
            "lidar.yaw",
            "on the spot",
        ),
        ((0, 0.8), ["wheels.left_radius", "wheels.track", "lidar.yaw"], "motion.turn_per_turn", "straight"),
        ((0.3, 0.5), ["wheels.left_radius", "wheels.track", "lidar.y"], "sensor.sigma_hit", "straight"),
    ],
    ids=["straight", "spin", "circle"],
)
def test_a_dull_drive_says_what_it_cannot_tell_and_how_to_drive(speeds, unknown, known, advice):
    simulation = Simulation(worlds.room(), start=Pose(1.5, 2, 0), mount=Mount(0.1))
    simulation.drive(*speeds)
    settings = set_up(track=0.26)
    report = report_on(as_recorded(simulation, list(simulation.readings(12)), settings), settings)
    for name in unknown:
        assert report["values"][name]["value"] is None
        assert advice in report["values"][name]["advice"]
        assert name not in report["changes"]
    assert report["values"][known]["value"] is not None
    assert not report["mistakes"]


def test_calibrating_on_the_first_half_of_a_public_log_improves_the_second(shared_data):
    """On a part of each half, for speed. Its scans carry stale poses, so it has a delay to apply too."""
    first, second, reference = halves(shared_data / "carmen" / "aces")
    settings = changed(Settings(), report_on(first[:2400], Settings())["changes"])
    second = second[:3000]
    reference = reference[reference[:, 0] < sum(isinstance(reading, Scan) for reading in second)]
    before, after = (dead_reckoning(second, reference, tried)[0] for tried in (Settings(), settings))
    assert after.mean() < 0.9 * before.mean()
