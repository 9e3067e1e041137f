from collections import Counter
from types import SimpleNamespace

from hypothesis import given
from hypothesis import strategies as st

from drivers.wheels.edge_events import EdgeEvents
from drivers.wheels.edges import EdgeCounter
from tests.drivers.wheels.test_counting import edges

TYPES = SimpleNamespace(RISING_EDGE=True)
LATER = 10**15


def numbered(timed_edges):
    """As Linux gives them, from (microseconds, channel, level)."""
    lines = Counter()
    for number, (t, channel, level) in enumerate(sorted(timed_edges), 1):
        lines[channel] += 1
        numbers = {"global_seqno": number, "line_seqno": lines[channel], "timestamp_ns": 1000 * t}
        yield SimpleNamespace(line_offset=channel, event_type=bool(level), Type=TYPES, **numbers)


def forwards(count):
    return [(1000 * n, *edge) for n, edge in enumerate(edges([1] * count), 1)]


def counted(*batches):
    events = EdgeEvents(EdgeCounter([1, 1]), (0, 1))
    for batch in (*batches, [], []):
        events.add(batch, LATER)
    return events.counter.ticks, events.counter.lost


@given(st.sets(st.integers(0, 19)), st.integers(0, 40))
def test_pairs_out_of_order_cost_nothing_wherever_a_read_ends(swaps, cut):
    events = list(numbered(forwards(40)))
    for pair in swaps:
        events[2 * pair], events[2 * pair + 1] = events[2 * pair + 1], events[2 * pair]
    assert counted(events[:cut], events[cut:]) == (40, 0)


def test_an_edge_that_comes_after_it_was_given_up_is_counted_once():
    events = list(numbered(forwards(8)))
    late = events.pop(6)
    assert counted(events, [], [late]) == (8, 1)


def test_spikes_on_both_wires_are_no_motion():
    spike = [(0, 0, 0), (3, 1, 0), (10, 0, 1), (13, 1, 1)]
    spikes = [(8300 + 100 * n + t, channel, level) for n in range(5) for t, channel, level in spike]
    assert counted(list(numbered(forwards(12) + spikes))) == (12, 0)


def test_half_a_spike_waits_for_its_other_half():
    events, (first, second) = EdgeEvents(EdgeCounter([1]), (0,)), numbered([(0, 0, 0), (10, 0, 1)])
    events.add([first], 5_000)
    events.add([second], LATER)
    assert events.counter.ticks == 0
