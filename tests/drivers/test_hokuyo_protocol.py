import json
import math
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.device import DeviceError
from drivers.emulators.hokuyo import frame
from drivers.hokuyo.optics import Optics
from drivers.hokuyo.scip import LONGEST_REPLY, STAMP_WRAP, Parser, checksum, decode, encode
from drivers.hokuyo.sensor_clock import RoundTrip, SensorClock

URG = {
    "DMIN": "20",
    "DMAX": "5600",
    "ARES": "1024",
    "AMIN": "44",
    "AMAX": "725",
    "AFRT": "384",
    "SCAN": "600",
}
VALUES = np.random.default_rng(0).integers(0, 6000, (6, 50)).tolist()


def scan_frame(number):
    text = encode(VALUES[number], 3)
    return frame("MD0000004901000", "99", encode([number], 4), text[:64], text[64:128], text[128:])


FRAMES = [scan_frame(number) for number in range(6)]
STREAM = b"".join(FRAMES)


def parse(*pieces):
    counters = Counter()
    parser = Parser(counters)
    return [reply for piece in pieces for reply in parser.feed(piece)], counters


def intact_scans(*pieces):
    """The numbers of the scans delivered, each of which must be just as it was sent."""
    scans = [reply for reply in parse(*pieces)[0] if reply.ranges is not None]
    assert all(reply.ranges.tolist() == VALUES[reply.stamp] for reply in scans)
    return [reply.stamp for reply in scans]


def test_the_specifications_examples():
    assert [checksum(text) for text in (b"00", b"99", b"DMIN:20")] == [b"P", b"b", b"4"]
    assert decode(b"1Dh", 3).tolist() == [5432]


@pytest.mark.parametrize(
    ("name", "model", "beams", "first", "period"),
    [("urg_04lx", "URG-04LX", 682, -119.53, 0.1), ("utm_30lx", "UTM-30LX", 1081, -135, 0.025)],
)
def test_real_conversations_decode(shared_data, name, model, beams, first, period):
    folder = shared_data / "devices" / "hokuyo"
    replies, counters = parse((folder / f"{name}.rx.scip").read_bytes())
    asked = (folder / f"{name}.tx.scip").read_text().split()
    assert not counters
    assert [reply.echo for reply in replies if reply.status != "99"] == asked
    scans = [
        {"echo": r.echo, "status": r.status, "timestamp_ms": r.stamp, "ranges_mm": r.ranges.tolist()}
        | ({} if r.intensities is None else {"intensities": r.intensities.tolist()})
        for r in replies
        if r.ranges is not None
    ]
    assert scans == json.loads((folder / f"{name}.decoded.json").read_text())
    optics = Optics(replies[asked.index("PP")].fields)
    assert (optics.model, len(optics.angles), optics.period) == (model, beams, period)
    assert math.degrees(optics.angles[0]) == pytest.approx(first, abs=0.01)


@given(st.lists(st.integers(0, len(STREAM)), max_size=60))
def test_any_splitting_gives_every_scan(cuts):
    edges = [0, *sorted(cuts), len(STREAM)]
    assert intact_scans(*map(STREAM.__getitem__, map(slice, edges, edges[1:]))) == [0, 1, 2, 3, 4, 5]


def test_no_changed_byte_is_ever_delivered():
    for place, byte in enumerate(FRAMES[0]):
        for flip in (1, 2, 4, 8, 16, 32, 64, 128, 255, byte ^ 10 or 3):
            damaged = bytearray(FRAMES[0])
            damaged[place] ^= flip
            delivered = intact_scans(bytes(damaged), *FRAMES[1:3])
            assert delivered[-1] == 2
            # The echo has no checksum, so the driver compares it with its request.
            assert 0 not in delivered or place < FRAMES[0].index(b"\n")


@given(st.integers(0, 2 * len(FRAMES[0])), st.integers(0, 150), st.binary(max_size=200))
def test_loss_and_garbage_cost_only_the_scans_that_they_touch(start, lost, garbage):
    assert intact_scans(STREAM[:start], garbage, STREAM[start + lost :])[-2:] == [4, 5]


def test_a_lost_line_is_noticed_though_every_checksum_holds():
    lines = FRAMES[0].split(b"\n")
    assert parse(b"\n".join(lines[:3] + lines[4:])) == ([], {"bad_frames": 1})


@given(st.lists(st.sampled_from([b"", b"0", b"00", b"99", b"0000", b"000", b"A:;", b"0" * 64]), max_size=5))
def test_well_summed_nonsense_is_survived(lines):
    for echo in ("PP", "TM1", "GD0001000001", "MD0000000000000", "ME9999000099000", "XX"):
        assert parse(frame(echo, "00", *lines), FRAMES[1])[0][-1].stamp == 1


def test_endless_noise_is_not_buffered():
    replies, counters = parse(*[b"x" * (LONGEST_REPLY + 1)] * 3, b"\n\n", FRAMES[0])
    assert (len(replies), counters["bad_frames"]) == (1, 4)


@pytest.mark.parametrize("summed", [b"DMIN:20", b"DMIN:20;"])
def test_a_fields_sum_may_count_its_semicolon(summed):
    assert parse(b"PP\n00P\nDMIN:20;" + checksum(summed) + b"\n\n")[0][0].fields == {"DMIN": "20"}


@pytest.mark.parametrize(
    ("model", "empty"), [("URG-04LX", [0, 6]), ("UTM-30LX", [1]), ("UST-10LX", [65533]), ("XYZ", [])]
)
def test_error_codes_are_told_from_nothing_in_range(model, empty):
    values = np.array([*range(21), 5600, 5601, 65533])
    ranges = Optics({**URG, "MODL": model}).metres(values)
    assert values[np.isinf(ranges)].tolist() == empty
    assert ranges[np.isfinite(ranges)].tolist() == [0.02, 5.6]


@pytest.mark.parametrize(
    "change", [{"ARES": "0"}, {"SCAN": "0"}, {"AMAX": "3"}, {"DMIN": "x"}, {"AFRT": "9999"}]
)
def test_senseless_geometry_is_refused(change):
    with pytest.raises(DeviceError, match="no sense"):
        Optics(URG | change)


@pytest.mark.parametrize("drift", [-200e-6, 200e-6])
def test_the_clock_holds_through_its_wrap_drift_and_a_busy_computer(drift):
    times = np.arange(1, 18_000, 0.1)
    delays = 0.09 + np.random.default_rng(1).exponential(0.002, len(times))
    delays[5000:5100] += 1.0
    clock = SensorClock([RoundTrip(-1, STAMP_WRAP - 900, -0.5), RoundTrip(-0.001, 0, 0.001)])
    stamps = np.rint(times * 1000 * (1 + drift)).astype(int) % STAMP_WRAP
    found = list(map(clock.time_of, stamps.tolist(), (times + delays).tolist()))
    errors = np.abs(found - times)
    # Ten seconds of late scans pass for the greatest drift, which adds 5 ms until it is undone.
    assert errors.max() < 0.008
    assert np.delete(errors, slice(5000, 5500)).max() < 0.004


def test_stamps_that_repeat_step_back_or_leap_are_rejected():
    clock = SensorClock([RoundTrip(0, 1000, 0)])
    found = [clock.time_of(stamp, 0.5) for stamp in (1100, 1100, 1050, 900_000, 1200)]
    assert found == [pytest.approx(0.1), None, None, None, pytest.approx(0.2)]
