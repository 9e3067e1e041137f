import zlib
from contextlib import suppress

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgpack import fallback

from estimator.estimate import Estimate, Status
from estimator.geometry import Pose
from maps.grid import UNKNOWN, OccupancyGrid
from piloc.framing import MAX_DEPTH, MAX_MESSAGE_BYTES, MessageReader, ProtocolError, pack
from robot.service.messages import MAX_PARTICLES, map_message, particles_message, pose_message

scalars = st.none() | st.integers(-(2**63), 2**63) | st.text(max_size=9) | st.binary(max_size=9)
messages = st.dictionaries(st.text(max_size=5), scalars | st.lists(scalars, max_size=3), max_size=18)


def read(data, size=10**6):
    reader = MessageReader()
    return [
        message for start in range(0, len(data), size) for message in reader.feed(data[start : start + size])
    ]


def nested(depth):
    return b"\x81\xa1a" + b"\x91" * (depth - 1) + b"\x00"


@given(st.lists(messages, max_size=4), st.integers(1, 60))
def test_messages_survive_any_splitting(sent, size):
    assert read(b"".join(map(pack, sent)), size) == sent


@given(st.binary(max_size=60))
def test_noise_gives_maps_or_a_protocol_error(noise):
    with suppress(ProtocolError):
        assert all(isinstance(message, dict) for message in read(b"\x81" + noise))


@pytest.mark.parametrize("first", [b"G", b"{", b"\x16", b"\x91", b"\xa5", b"\xc1"])
def test_the_first_foreign_byte_is_enough(first):
    for before in (b"", pack({"type": "search"})):
        with pytest.raises(ProtocolError, match="must be a msgpack map"):
            read(before + first)


def test_the_limits_are_exact():
    largest = pack({"a": bytes(MAX_MESSAGE_BYTES - 6)})
    assert len(largest) == MAX_MESSAGE_BYTES
    assert len(read(largest * 3 + nested(MAX_DEPTH), 1000)) == 4


@pytest.mark.parametrize(
    "data",
    [
        pack({"a": bytes(MAX_MESSAGE_BYTES - 5)}),
        b"\x81\xa1a\xdd\x7f\xff\xff\xff" + bytes(MAX_MESSAGE_BYTES),
        nested(MAX_DEPTH + 1),
        nested(3000),
        b"\x81\x01\x01",
        b"\x81\x90\x01",
        b"\x81\xa1\xff\x01",
    ],
    ids=["long", "endless", "deep", "bottomless", "number key", "list key", "not UTF-8"],
)
def test_what_passes_a_limit_is_refused(data):
    with pytest.raises(ProtocolError):
        read(data, 1000)


def test_a_pose_has_the_fixed_keys_with_or_without_a_place():
    estimate = Estimate(
        np.float64(2), Pose(1, 2, 3), np.arange(9.0).reshape(3, 3), Status.TRACKING, "fits", 0.5, 4, 0.75
    )
    place = {"x": 1, "y": 2, "theta": 3, "cov": list(range(9))}
    rest = {"status": "tracking", "reason": "fits", "fit": 0.5, "jumps": 4, "confidence": 0.75}
    assert msgpack.unpackb(pack(pose_message(estimate, Pose(4, 5, 1), (0.5, 0.25)))) == {
        "type": "pose",
        "odom": [4, 5, 1],
        "v": 0.5,
        "omega": 0.25,
        "t": 2,
        **place,
        **rest,
    }
    lost = pose_message(Estimate(2.0, None, None, Status.SEARCHING), Pose(), (0, 0))
    assert [lost[key] for key in place] == [None] * 4


def test_a_map_is_sent_without_its_unknown_border():
    cells = np.full((500, 400), UNKNOWN, np.int8)
    cells[10:12, 20:23] = [[0, 100, -1], [100, 0, 0]]
    message = map_message("shed", OccupancyGrid(cells, 0.5, (1, 1, 0)))
    assert (message["width"], message["height"], message["origin"]) == (3, 2, [11, 6, 0])
    assert list(np.frombuffer(zlib.decompress(message["cells"]), np.int8)) == [0, 100, -1, 100, 0, 0]


def test_a_great_cloud_is_thinned():
    message = particles_message(0, np.ones((5 * MAX_PARTICLES, 3)), [])
    assert (message["count"], len(message["poses"])) == (5 * MAX_PARTICLES, 12 * MAX_PARTICLES)


def test_deep_nesting_is_refused_by_an_unpacker_that_recurses(monkeypatch):
    class OldUnpacker(fallback.Unpacker):
        def skip(self):
            self._unpack(fallback.EX_SKIP)

    monkeypatch.setattr(msgpack, "Unpacker", OldUnpacker)
    with pytest.raises(ProtocolError, match="nested"):
        list(MessageReader().feed(b"\x81\xa1a" + b"\x91" * 4000))


def test_a_large_message_may_follow_the_one_that_gives_the_right():
    seen, data = [], pack({"type": "auth"}) + pack({"type": "scan", "ranges": bytes(9000)})
    for message in MessageReader().feed(data, lambda: "auth" in seen):
        seen.append(message["type"])
    assert seen == ["auth", "scan"]
