import csv
import json
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from drivers.emulators.rplidar_packets import encode, trail_of
from drivers.rplidar import protocol
from drivers.rplidar.decoders import Samples, decoder_for
from drivers.rplidar.packets import DENSE, EXPRESS, LAYOUTS, STANDARD, ULTRA, ULTRA_DENSE, node_fields
from drivers.rplidar.protocol import Command, Info

CAPSULES = [EXPRESS, ULTRA, DENSE, ULTRA_DENSE]
layouts = st.sampled_from(list(LAYOUTS.values()))


def stream(layout, packets=24):
    count = (packets if layout in CAPSULES else 20 * packets) * layout.samples + 1
    heads = 0.37 * np.arange(count)
    millimetres = (3000 + 2500 * np.sin(np.arange(count) / 90)).astype(np.int64)
    # An ultra capsule cannot give a sample that is measured from an invalid one.
    millimetres[::51] = millimetres[50::51] = millimetres[7::51] = 0
    trail = trail_of(layout, millimetres) if layout in (EXPRESS, ULTRA) else np.zeros(count)
    return encode(layout, heads, trail, millimetres, first=True), (heads - trail) % 360, millimetres


def decode(layout, data, cuts=(), counters=None):
    decoder, edges = (
        decoder_for(layout, Counter() if counters is None else counters),
        [0, *sorted(cuts), None],
    )
    pieces = [decoder.feed(data[a:b]) for a, b in zip(edges, edges[1:], strict=False)]  # noqa: RUF007
    pieces = [piece for piece in pieces if piece is not None] or [[[]] * 4]
    return Samples(*map(np.concatenate, zip(*pieces, strict=True)))


def beams(samples):
    return list(zip(samples.angles.tolist(), samples.millimetres.tolist(), strict=True))


@pytest.mark.parametrize(("name", "layout"), [("express_0x82", EXPRESS), ("ultra_0x84", ULTRA)])
def test_recorded_capsules(shared_data, name, layout):
    folder = shared_data / "devices" / "rplidar"
    rows = list(csv.DictReader((folder / f"{name}.expected.csv").read_text().splitlines()))
    samples = decode(layout, (folder / f"{name}.bin").read_bytes())
    assert samples.millimetres.tolist() == [float(row["dist_mm"]) for row in rows]
    # The expected angles were rounded down to 1/64°, and again to 90/16384°.
    assert samples.angles == pytest.approx([float(row["angle_deg"]) for row in rows], abs=0.023)


def test_recorded_answers(shared_data):
    answers = json.loads((shared_data / "devices" / "rplidar" / "answers.json").read_text())
    banner = answers["reset_banner"][0]["text"].encode()

    def body(entry, command):
        return protocol.find_reply(banner + bytes.fromhex(entry["hex"]), protocol.REPLY_TYPES[command], 3)

    for node in answers["standard_nodes"]:
        row = np.frombuffer(bytes.fromhex(node["hex"]), np.uint8)
        assert node_fields(row) == (node["angle_deg"], node["dist_mm"])
    for entry in answers["get_info"]:
        info, firmware = (
            Info.parse(body(entry, Command.INFO)),
            (entry["firmware_major"], entry["firmware_minor"]),
        )
        assert info == (entry["model"], firmware, entry["hardware"], entry["serial"])
        assert info.name == entry["device"][:2]
    assert body(answers["get_health"][0], Command.HEALTH) == bytes(3)
    assert protocol.descriptor(STANDARD.reply_type, 5, stream=True).hex() == answers["scan_descriptor"]["hex"]
    keys = [bytes.fromhex(entry["hex"])[0] for entry in answers["get_lidar_conf_payloads"]]
    assert keys == [protocol.Key.MODE_COUNT, protocol.Key.TYPICAL_MODE]


def test_requests():
    assert protocol.request(Command.PWM, b"\x94\x02").hex() == "a5f0029402c1"
    assert protocol.request(Command.EXPRESS, bytes(5)).hex() == "a58205000000000022"
    assert protocol.request(Command.STOP).hex() == "a525"


def test_each_ultra_dense_scale_ignores_the_echo_bits():
    rows = np.zeros((1, 170), np.uint8)
    rows[0, 10:20] = list(bytes.fromhex("90f191e1ff92c19381ff"))
    assert ULTRA_DENSE.unpack(rows, rows)[0][0, :4].tolist() == [200, 2346, 8587, 25067]


@given(layouts, st.lists(st.integers(0, 2400), max_size=40))
def test_any_splitting_gives_what_was_sent(layout, cuts):
    data, angles, millimetres = stream(layout)
    samples, counters = decode(layout, data), Counter()
    assert beams(decode(layout, data, cuts, counters)) == beams(samples)
    assert not counters
    sent = slice(1, -5) if layout is STANDARD else slice(0, -1 - layout.samples)
    assert samples.millimetres == pytest.approx(millimetres[sent], abs=8)
    assert np.abs((samples.angles - angles[sent] + 180) % 360 - 180).max() < 0.08


@settings(max_examples=200)
@given(layouts, st.integers(400, 1000), st.integers(0, 400), st.binary(max_size=200), st.integers(0, 2000))
def test_damage_costs_only_its_neighbourhood(layout, at, lost, noise, cut):
    data = stream(layout)[0]
    clean = beams(decode(layout, data))
    got = beams(decode(layout, data[:at] + noise + data[at + lost :], [cut]))
    assert got[:40] == clean[:40]
    assert got[-100:] == clean[-100:]
    assert len(got) >= len(clean) - (lost // layout.size + (20 if layout is STANDARD else 4)) * layout.samples
    # Nodes have no checksum, so one that was changed in place can pass.
    assert len(set(got) - set(clean)) <= (2 if layout is STANDARD else 0)


@given(st.sampled_from(CAPSULES), st.integers(0, 83), st.integers(1, 255))
def test_nothing_that_fails_a_checksum_is_delivered(layout, place, flip):
    data, counters = bytearray(stream(layout)[0]), Counter()
    clean = beams(decode(layout, bytes(data)))
    data[5 * layout.size + place] ^= flip
    got = beams(decode(layout, bytes(data), counters=counters))
    assert got == clean[: 4 * layout.samples] + clean[6 * layout.samples :]
    assert counters.total() == 1


@pytest.mark.parametrize("layout", CAPSULES)
def test_a_capsule_lost_whole_does_not_stretch_the_one_before(layout):
    data = stream(layout)[0]
    clean, got = (beams(decode(layout, d)) for d in (data, data[: 5 * layout.size] + data[6 * layout.size :]))
    assert got == clean[: 4 * layout.samples] + clean[6 * layout.samples :]


@pytest.mark.parametrize("layout", LAYOUTS.values())
def test_noise_gives_nothing(layout):
    noise = np.random.default_rng(1).bytes(200_000)
    assert not beams(decode(layout, noise, range(0, len(noise), 4000)))


@given(st.binary(max_size=60))
def test_a_reply_is_found_behind_anything(noise):
    reply = protocol.descriptor(6, 3) + b"abc"
    assert protocol.find_reply(noise + reply, 6, 3) == b"abc"
    assert protocol.find_reply(noise + reply[:-1], 6, 3) is None
