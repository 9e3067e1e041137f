import numpy as np
import pytest

from estimator.estimate import Estimate, Status
from estimator.geometry import Pose
from estimator.localizer import Localizer
from estimator.readings import Mount, Scan
from maps.grid import OccupancyGrid
from robot.messages import MAX_BEAMS, scan_message
from robot.protocol import pack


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
