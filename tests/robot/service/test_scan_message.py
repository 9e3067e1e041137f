import numpy as np
import pytest

from estimator.estimate import Estimate, Status
from estimator.geometry import Pose, compose, wrap
from estimator.mcl.localizer import Localizer
from estimator.readings import Mount, Scan
from maps.grid import OccupancyGrid
from piloc.framing import pack
from robot.service.messages import MAX_BEAMS, scan_message
from robot.service.scan_deskew import PoseHistory


def message_in_a_round_room(scan):
    """Its wall is 2 m from the robot."""
    x, y = np.mgrid[-4:4:160j, -4:4:160j]
    cells = np.where(np.abs(np.hypot(x, y) - 2) < 0.05, 100, 0).astype(np.int8)
    localizer = Localizer(OccupancyGrid(cells, 0.05, (-4.0, -4.0, 0.0)))
    return scan_message(scan, Estimate(0.0, Pose(), None, Status.TRACKING, ""), localizer)


@pytest.mark.parametrize("mount", [Mount(), Mount(yaw=2.0, upside_down=True)])
def test_each_beam_keeps_its_own_fit_through_thinning_and_sorting(mount):
    rng, fits = np.random.default_rng(0), {2.0: 1, 1.0: 2, 3.5: 3, np.inf: 0, 0.0: 0}
    angles = rng.permutation(np.radians(np.arange(720) / 2 - 0.01))
    scan = Scan(t=0.0, angles=angles, ranges=rng.choice(list(fits), 720), mount=mount)
    message = message_in_a_round_room(scan)
    ranges = np.frombuffer(message["ranges"], "<f4").tolist()
    assert list(message["fits"]) == [fits.get(distance, 0) for distance in ranges]
    assert len(ranges) == MAX_BEAMS
    assert len(pack(message)) < 3500


@pytest.mark.parametrize(("angles", "ranges"), [([], []), ([0, 1], [2]), ([np.nan], [2]), ([0], [np.nan])])
def test_a_useless_scan_is_not_judged(angles, ranges):
    scan = Scan(t=0.0, angles=np.array(angles, float), ranges=np.array(ranges, float))
    assert not any(message_in_a_round_room(scan)["fits"])


def swerving(t):
    """Its heading passes π in mid-sweep."""
    return Pose(1 + 0.5 * t, 2 - 0.2 * t, wrap(3.0 + 1.5 * t))


def trail_of(*times, **last):
    trail = PoseHistory()
    for t in times:
        trail.add(Estimate(t, swerving(t), None, Status.TRACKING))
    trail.add(Estimate(0.2, swerving(0.2), None, **{"status": Status.TRACKING, **last}))
    return trail


def ends(bases, scan):
    side = -1 if scan.mount.upside_down else 1
    rays = [scan.ranges * np.cos(scan.angles), side * scan.ranges * np.sin(scan.angles), 0 * scan.ranges]
    return compose(compose(bases, scan.mount[:3]), np.transpose(rays))[:, :2]


SWEEP = {"t": 0.2, "angles": np.linspace(0, 6.2, 50), "offsets": np.linspace(-0.2, 0, 50)}


@pytest.mark.parametrize("mount", [Mount(), Mount(0.2, -0.1, 2.0, upside_down=True)])
@pytest.mark.parametrize("times", [(0.0,), (0.0, 0.05, 0.1, 0.15, 0.2, 0.25)])
def test_a_deskewed_return_is_where_its_beam_ended(mount, times):
    scan = Scan(ranges=np.linspace(1, 6, 50), mount=mount, **SWEEP)
    true = ends([swerving(scan.t + offset) for offset in scan.offsets], scan)
    assert np.abs(ends(swerving(0.2), scan) - true).max() > 0.3
    assert ends(swerving(0.2), trail_of(*times).deskewed(scan)) == pytest.approx(true)


def test_deskewing_keeps_what_is_no_return_and_takes_no_jump_for_motion():
    scan = Scan(ranges=np.resize([np.inf, np.nan, 0.0, -1.0], 50), **SWEEP)
    np.testing.assert_array_equal(trail_of(0.0).deskewed(scan).ranges, scan.ranges)
    assert trail_of(0.0, jumps=1).deskewed(scan) is scan
    assert trail_of(0.0, status=Status.SEARCHING).deskewed(scan) is scan
