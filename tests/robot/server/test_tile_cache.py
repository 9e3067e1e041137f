import socket

import msgpack
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from robot.map_view import MapView
from robot.server.connection import Connection
from robot.server.tile_cache import MAX_TILES, TileCache
from robot.service.messages import blank_map_message

ORIGIN = (3.0, -2.0, 0.7)


def shows(view, tiles, size):
    lattice = type(view.grid)(view.grid.cells, 0.05, ORIGIN)
    rows, columns = np.mgrid[:size, :size] + 0.5
    return all(
        (view.grid.at(*lattice.to_map(columns + size * column, rows + size * row)) == cells).all()
        for (column, row), cells in tiles.items()
    )


@settings(max_examples=40, deadline=None)
@given(st.lists(st.tuples(st.integers(-4, 4), st.integers(-4, 4), st.booleans()), min_size=1, max_size=20))
def test_a_view_ends_right_whenever_it_looks(changes):
    cache, view, seen, tiles = TileCache(0.05, ORIGIN), MapView(), 0, {}
    rng = np.random.default_rng(0)
    for column, row, look in [*changes, (0, 0, True)]:
        tiles[column, row] = rng.choice(np.int8([-1, 0, 100]), (4, 4))
        cache.update([(column, row, tiles[column, row])])
        if look and cache.changes > seen:
            packed, seen = cache.after(seen)
            assert view.apply(msgpack.unpackb(packed))
    assert shows(view, tiles, 4)
    assert view.apply(blank_map_message())
    assert view.grid is None


def test_a_slow_client_is_sent_only_the_newest_tiles_and_poses_between():
    cache, view, rng = TileCache(0.05, ORIGIN), MapView(), np.random.default_rng(0)
    ours, theirs = socket.socketpair()
    with ours, theirs:
        connection = Connection(ours)
        connection.follow("map", cache)
        for _ in range(8):
            tiles = {place: rng.choice(np.int8([0, 100]), (32, 32)) for place in np.ndindex(25, 25)}
            cache.update((*place, cells) for place, cells in tiles.items())
            connection.flush()
        connection.queue(msgpack.packb({"type": "pose"}), "pose")
        unpacker = msgpack.Unpacker()
        while connection.has_unsent:
            unpacker.feed(theirs.recv(1 << 20))
            connection.flush()
        ours.close()
        unpacker.feed(b"".join(iter(lambda: theirs.recv(1 << 20), b"")))
    messages = list(unpacker)
    for message in messages:
        view.apply(message)
    assert shows(view, tiles, 32)
    assert sum(len(message.get("tiles", ())) for message in messages) <= len(tiles) + 3 * MAX_TILES
    assert {"type": "pose"} in messages[:-1]
