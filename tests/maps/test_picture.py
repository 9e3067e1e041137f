import numpy as np
import pytest

from maps.grid import FREE, OCCUPIED, UNKNOWN, OccupancyGrid
from maps.picture import Trace, draw_map


def where(picture, colour):
    """The pixels of one colour above the footer, as columns and rows."""
    return np.argwhere((np.asarray(picture)[:-60] == colour).all(2))[:, ::-1]


@pytest.mark.parametrize("yaw", [0, 0.7])
def test_a_path_lands_on_its_cells_and_the_canvas_is_cropped(yaw):
    cells = np.full((900, 900), UNKNOWN, np.int8)
    cells[100:140, 200:300] = FREE
    cells[130, 210:230] = OCCUPIED
    grid = OccupancyGrid(cells, 0.05, (3, -4, yaw))
    trace = Trace("chemin, путь", np.column_stack(grid.to_map([210, 230], [130.5, 130.5])), "#ff0000")
    picture = draw_map(grid, [trace])
    wall = where(picture, (38, 45, 58))
    assert picture.width > 2 * (picture.height - 60)
    assert wall[:, 1].max() < picture.height / 3
    np.testing.assert_allclose(where(picture, (255, 0, 0)).mean(0), wall.mean(0), atol=1.5)


def test_thin_walls_survive_shrinking():
    cells = np.full((20, 6000), FREE, np.int8)
    cells[:, 7::101] = OCCUPIED
    assert len(set(where(draw_map(OccupancyGrid(cells, 0.05)), (38, 45, 58))[:, 0])) == 60


def test_a_jump_is_not_drawn_and_wild_points_do_no_harm():
    x = np.r_[np.linspace(1, 2, 20), np.linspace(8, 9, 20), np.nan, 1e12]
    traces = [Trace("a", np.column_stack([x, np.ones_like(x)]), "#ff0000"), Trace("b", np.empty((0, 2)))]
    picture = draw_map(OccupancyGrid(np.zeros((40, 200), np.int8), 0.05), traces)
    assert np.diff(np.unique(where(picture, (255, 0, 0))[:, 0])).max() > picture.width / 2
