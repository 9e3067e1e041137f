import numpy as np
import pytest

from drivers.sim import worlds
from estimator.mcl.places import PlaceIndex
from estimator.settings import RecoverySettings
from maps.field import DistanceField
from maps.grid import OccupancyGrid
from robot.storage import map_cache
from robot.storage.map_cache import KEPT, MapCache, cache_folder

GRID = worlds.room().grid(0.1)
ARRAYS = [np.arange(6, dtype=np.uint16).reshape(2, 3), np.ones(2, np.int32)]


@pytest.fixture(autouse=True)
def small_maps_count(monkeypatch):
    monkeypatch.setattr(map_cache, "LARGE", 1)


def is_built(grid=GRID, name="name"):
    calls = []
    found = MapCache()(grid, name, lambda: calls.append(1) or ARRAYS)
    assert repr(found) == repr(ARRAYS)
    return bool(calls)


def test_a_second_start_builds_nothing_and_gets_the_same(monkeypatch):
    def start():
        field = DistanceField(GRID, cache=MapCache())
        index = PlaceIndex(field, RecoverySettings(), 12.0)
        return index._signatures.tobytes(), field.distance_at(np.linspace(0, 5, 50), 0.3).tolist()

    first = start()
    monkeypatch.setattr("maps.field._euclidean_distances", None)
    monkeypatch.setattr("estimator.mcl.places._sign_places", None)
    assert start() == first


def test_another_map_or_setting_is_built_afresh_and_old_files_go():
    assert [is_built(), is_built()] == [True, False]
    assert is_built(OccupancyGrid(GRID.cells[1:], GRID.resolution, GRID.origin))
    assert all(is_built(name=str(number)) for number in range(KEPT))
    assert len([*cache_folder().iterdir()]) == KEPT


@pytest.mark.filterwarnings("ignore")
def test_damage_anywhere_costs_only_time():
    is_built()
    (path,) = cache_folder().iterdir()
    whole = path.read_bytes()
    for at in range(0, len(whole), 3):
        for damaged in whole[:at], whole[:at] + bytes([whole[at] ^ 2]) + whole[at + 1 :]:
            path.write_bytes(damaged)
            is_built()


def test_a_folder_that_cannot_be_written_costs_only_time():
    cache_folder().write_text("")
    assert [is_built(), is_built()] == [True, True]
