"""LDROBOT's and YDLIDAR's packets: the makers' examples, real bytes, and damage."""

import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.emulators.streaming import ld_packet, yd_packet
from drivers.streaming import ld_format, yd_format
from drivers.streaming.ld_format import LDFormat
from drivers.streaming.lidar import find_model
from drivers.streaming.packets import Splitter
from drivers.streaming.yd_format import YDFormat

FORMS = {
    "ldrobot": LDFormat(),
    "yd2": YDFormat(2),
    "yd3": YDFormat(3),
    "tmini": YDFormat(3),
    "coin": YDFormat(3),
}
forms = st.sampled_from([LDFormat(), *map(YDFormat, (2, 3, 4))])


def packets_of(form, seed, count=12):
    rng = np.random.default_rng(seed)
    rows = zip(
        (300 + 0.75 * np.arange(12 * count)).reshape(-1, 12) % 360,
        rng.integers(0, 16000, (count, 12)),
        strict=True,
    )
    return [
        ld_packet(*row) if isinstance(form, LDFormat) else yd_packet(*row, form.sample_bytes) for row in rows
    ]


def split(form, *pieces):
    splitter = Splitter(form, Counter())
    return [packet for piece in pieces for packet in splitter.feed(piece)[0]]


@given(forms, st.integers(0, 99), st.lists(st.integers(0, 700), max_size=30))
def test_the_stream_may_be_split_anywhere(form, seed, cuts):
    packets = packets_of(form, seed)
    data, cuts = b"".join(packets), sorted(cuts)
    assert split(form, *(data[a:b] for a, b in zip([0, *cuts], [*cuts, None], strict=True))) == packets
    np.testing.assert_allclose(form.fields(packets).angles, (300 + 0.75 * np.arange(144)) % 360)


@given(forms, st.integers(0, 99), st.integers(0, 33), st.integers(0, 7))
def test_a_flipped_bit_costs_its_packet_and_no_other(form, seed, at, bit):
    packets = packets_of(form, seed, 16)
    bad = bytearray(packets[3])
    bad[at] ^= 1 << bit
    assert split(form, *packets[:3], bytes(bad), *packets[4:]) == packets[:3] + packets[4:]


@given(forms, st.integers(0, 99), st.integers(1, 33), st.integers(1, 12), st.binary(max_size=40))
def test_after_lost_or_added_bytes_it_is_soon_in_step_again(form, seed, at, lost, noise):
    packets = packets_of(form, seed, 16)
    found = split(form, *packets[:3], packets[3][:at] + noise + packets[3][at + lost :], *packets[4:])
    assert (found[:3], found[-11:]) == (packets[:3], packets[5:])


def test_the_checksums_and_the_parallax_are_the_makers():
    assert ld_format.crc(bytes.fromhex("54A00400000000")) == 0x5E
    assert YDFormat(2).is_intact(bytes.fromhex("AA550101 53AE53AE AB54 0000"))
    distances = np.array([1000.0, 8000.0])
    assert yd_format.MODELS["X4"].parallax(distances) == pytest.approx([-6.7622, -7.8374], abs=1e-4)
    assert ld_format.MODELS["LD14P"].parallax(distances) == pytest.approx([-5.7, -6.7], abs=0.08)
    assert not yd_format.MODELS["T-mini Pro"].parallax(distances).any()
    assert not ld_format.MODELS["LD19"].parallax(distances).any()


@pytest.mark.parametrize(
    ("typed", "name"), [("x4", "X4"), ("X4PRO", "X4 Pro"), ("T-mini", "T-mini Pro"), ("X", None)]
)
def test_a_model_may_be_typed_loosely(typed, name):
    assert find_model(typed, yd_format.MODELS) == name


def test_real_bytes_decode_as_their_notes_say(shared_data):
    notes = [*shared_data.glob("devices/ldrobot/*.json"), *shared_data.glob("devices/ydlidar/*.json")]
    assert len(notes) == 10
    for path in notes:
        note = json.loads(path.read_text("utf-8"))
        form = FORMS[note["kind"]]
        packets = split(form, path.with_suffix(".bin").read_bytes())
        millimetres = form.fields(packets).millimetres
        totals = (
            len(packets),
            sum(map(len, packets)),
            len(millimetres),
            (millimetres == 0).sum(),
            millimetres.sum(),
        )
        keys = "packets", "bytes_in_packets", "samples", "zero_samples", "sum_mm"
        assert totals == tuple(note[key] for key in keys), path.name
        for packet, expected in zip(packets, note["first"], strict=False):
            angles, millimetres, _ = form.fields([packet])
            np.testing.assert_allclose(angles, expected["angles"], atol=1e-3)
            assert millimetres.tolist() == expected["mm"]
            if "corrected" in expected:
                corrected = (angles + yd_format.MODELS["X4"].parallax(millimetres)) % 360
                wanted = np.array(expected["corrected"], float)
                np.testing.assert_allclose(np.where(millimetres > 0, corrected, np.nan), wanted, atol=2e-3)
