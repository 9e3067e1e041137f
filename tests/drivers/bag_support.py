import numpy as np
import pytest

from drivers.bags.topics import Topics
from drivers.logs import open_log
from estimator.readings import Mount, Scan
from tests.drivers.bag_writer import EPOCH, Bag

MOUNT = Mount(0.12, -0.04, 2.0, upside_down=True)
every_form = pytest.mark.parametrize("form", ["bag", "db3", "mcap"])


def recorded(sim, form="bag", **options):
    return Bag(form).mount(MOUNT).drive(sim.readings, **options)


def read(path, *topics):
    with open_log(path, Topics(*topics)) as log:
        return [reading for reading in log if isinstance(reading, Scan)], log.warnings


def assert_true_to(sim, scans, atol=0.003):
    assert len(scans) == len(sim.scans)
    for scan, truth in zip(scans, sim.scans, strict=True):
        assert scan.t - EPOCH == pytest.approx(truth.t, abs=1e-5)
        assert scan.mount == pytest.approx(MOUNT, abs=1e-5)
        np.testing.assert_allclose(scan.ranges, truth.ranges, atol=1e-5)
        np.testing.assert_allclose([scan.angles, scan.offsets], [truth.angles, truth.offsets], atol=1e-5)
    for scan in scans[:-1]:
        np.testing.assert_allclose(scan.odometry.step_to(sim.odometry_at(scan.t - EPOCH)), 0, atol=atol)
