import math
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings

from estimator.beams import Beams
from estimator.geometry import Pose, between
from estimator.mcl.places import SECTORS, PlaceIndex, _search_places, _sign_places, free_lattice
from estimator.readings import Scan
from estimator.settings import RecoverySettings
from maps.field import DistanceField
from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from tests.estimator.support import ABSURD_POSES, FIELD, HERE, beams_at, mounts, poses_in_room
from tests.maps.oracles import stepped_rays

pytestmark = pytest.mark.kernel

ANGLES = np.arange(SECTORS) * math.tau / SECTORS


def code_of(ranges):
    return np.rint(40 * np.log1p(np.asarray(ranges) / 2.5))


def signed(places, max_range):
    places, signatures = np.array(places, float, order="C"), np.empty((len(places), SECTORS), np.uint8)
    _sign_places(FIELD.address, places.ctypes.data, len(places), max_range, signatures.ctypes.data)
    return signatures


def near(pose, others):
    off = between(pose, others)
    return (np.hypot(off[:, 0], off[:, 1]) < 0.35) & (np.abs(off[:, 2]) < 0.15)


@pytest.fixture(scope="module")
def index():
    return PlaceIndex(FIELD, RecoverySettings(), 12.0)


@pytest.mark.parametrize("max_range", [3.0, 30.0])
def test_a_signature_is_the_companded_range_all_round(max_range):
    places = np.random.default_rng(0).uniform(-1, 7, (8, 2))
    ranges = [stepped_rays(FIELD.grid, x, y, ANGLES) + 0.025 for x, y in places]
    off = signed(places, max_range) - code_of(np.minimum(ranges, max_range))
    assert np.abs(off).max() <= 1
    assert np.mean(off == 0) > 0.95


def test_absurd_places_see_nothing():
    assert np.all(signed(ABSURD_POSES[::4, :2], 10.0) == code_of(10))


@pytest.mark.parametrize("covered", [0, 1, 37, SECTORS])
@pytest.mark.parametrize("furthest", [0.6, 3.0, 9.0])
def test_the_search_is_a_capped_difference_at_every_rotation(covered, furthest):
    rng = np.random.default_rng(covered)
    signatures = rng.integers(20, 66, (13, SECTORS), np.uint8)
    sectors, ranges = rng.permutation(SECTORS)[:covered], rng.uniform(0.5, furthest, covered)
    beams, keys = Beams(Scan(0.0, ANGLES[sectors], ranges), max_range=8.0), np.empty((13, 4), np.int32)
    _search_places(signatures.ctypes.data, 13, beams.address, keys.ctypes.data)

    rotations = np.arange(SECTORS)
    beyond = code_of(np.minimum(ranges, 8)) - signatures[:, (rotations[:, None] + sectors) % SECTORS]
    cost = np.where(ranges < 8, np.abs(beyond.clip(-4, 7)), beyond.clip(0, 3)).sum(-1)
    np.testing.assert_array_equal(keys, (cost * SECTORS + rotations).reshape(13, 4, -1).min(-1))


@settings(max_examples=20)
@given(poses_in_room, mounts)
def test_one_scan_names_the_place(index, truth, mount):
    found = index.search(beams_at(truth, mount), 8)
    assert len(found) == 8
    assert near(truth, found[:3]).any()
    assert not any(near(a, [b]).any() for a, b in combinations(found, 2))


def test_slices_take_turns_and_cover_the_map(index):
    sliced, beams = PlaceIndex(FIELD, RecoverySettings(places_per_scan=170), 12.0), beams_at(HERE)
    assert sliced.slices == math.ceil(len(index) / 170) > 2
    found = [sliced.search(beams, 1)[0] for _ in range(2 * sliced.slices)]
    assert len(set(found)) == sliced.slices
    assert index.search(beams, 1)[0] in found


@pytest.mark.parametrize(("most", "fewest"), [(10_000, 650), (100, 60)])
def test_places_are_free_and_spaced_wider_to_fit(most, fewest):
    places = free_lattice(FIELD, 0.25, most)
    assert fewest < len(places) <= most
    assert np.all(FIELD.grid.at(*places.T) == FREE)


@pytest.mark.parametrize("cell", [OCCUPIED, UNKNOWN])
def test_a_map_with_no_floor_has_no_places(cell):
    field = DistanceField(OccupancyGrid(np.full((3, 3), cell, np.int8), 0.05))
    assert PlaceIndex(field, RecoverySettings(), 12.0).search(beams_at(HERE), 5) == []


def test_screening_hardly_ever_drops_the_best_place_of_a_large_index(monkeypatch):
    dense = PlaceIndex(FIELD, RecoverySettings(spacing=0.05), 12.0)
    scans = [
        beams_at(Pose(*pose))
        for pose in np.random.default_rng(0).uniform([1.5, 1.5, -3], [6.5, 4.5, 3], (10, 3))
    ]
    screened = [dense.search(beams, 1) for beams in scans]
    monkeypatch.setattr("estimator.mcl.places._SCREENED", 1)
    assert len(dense) > 10_000
    assert [dense.search(beams, 1) for beams in scans] == screened
