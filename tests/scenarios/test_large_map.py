"""A slow core keeps its pose rate only if each step's work is bounded, so the work is counted, not timed."""

from collections import Counter

import numpy as np

from drivers.sim import Simulation
from estimator.mcl import places
from estimator.mcl.localizer import Localizer
from estimator.models.matcher import Matcher
from estimator.readings import Odometry
from estimator.settings import LocalizerSettings
from maps.grid import FREE, OCCUPIED, OccupancyGrid


def with_warehouse(grid):
    """The same map, with 3,500 m² of cluttered floor below it, which a search comes to first."""
    floor = np.full((1000, 1400), FREE, np.int8)
    for row, column, height, width in np.random.default_rng(0).integers(2, (1000, 1400, 30, 30), (600, 4)):
        floor[row : row + height, column : column + width] = OCCUPIED
    above = np.pad(grid.cells, ((0, 0), (0, 1400 - grid.width)), constant_values=-1)
    x, y, yaw = grid.origin
    return OccupancyGrid(np.vstack([floor, above]), grid.resolution, (x, y - 1000 * grid.resolution, yaw))


def test_a_search_of_a_large_map_keeps_the_pose_stream_flowing(monkeypatch):
    work, search, match = Counter(), places._search_places, Matcher.match

    def counted_search(signatures, count, *rest):
        work["places"] += count
        search(signatures, count, *rest)

    def counted_match(*arguments, **options):
        work["matches"] += 1
        return match(*arguments, **options)

    monkeypatch.setattr(places, "_search_places", counted_search)
    monkeypatch.setattr(Matcher, "match", counted_match)
    sim, settings = Simulation(seed=8), LocalizerSettings()
    localizer, steps = Localizer(with_warehouse(sim.world.grid(0.05))), []
    for reading in sim.readings(10):
        work.clear()
        if isinstance(reading, Odometry):
            estimate = localizer.add_odometry(reading)
            assert not work
        else:
            estimate = localizer.add_scan(reading)
            steps.append(work.copy())
            assert len(localizer.particles) <= settings.particles.max
        if steps:
            assert estimate.t == reading.t
            assert estimate.pose is not None

    budget = settings.recovery.places_per_scan
    assert max(step["places"] for step in steps) <= budget < 50_000 < sum(step["places"] for step in steps)
    # Two for each of twenty clusters, one for each place that is tried.
    assert max(step["matches"] for step in steps) <= 2 * 20 + 34
    assert estimate.status == "tracking"
    assert estimate.pose.distance_to(sim.truth_at(estimate.t)) < 0.1
