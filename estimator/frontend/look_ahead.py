"""For a log, the sweep's direction can be known from the first scan on, by reading ahead."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from estimator.beams import duration_of
from estimator.frontend.front_end import FrontEnd
from estimator.frontend.sweep_direction import reverse_sweep
from estimator.readings import Reading, Scan
from estimator.settings import LocalizerSettings

_MAX_HELD = 1_000_000  # beams, and an odometry reading counts as ten
_MAX_UNTIMED = 50  # scans with no time for each beam


def in_sweep_order(
    readings: Iterator[Reading], settings: LocalizerSettings
) -> tuple[bool, Iterator[Reading]]:
    """Whether the sweeps ran against their beams' times, and all the readings, with that corrected."""
    if settings.sweep_is_set:
        return False, readings
    front_end, held, size, untimed = FrontEnd(settings), list[Reading](), 0, 0
    for reading in readings:
        held.append(reading)
        if not isinstance(reading, Scan):
            front_end.add_odometry(reading)
        elif duration_of(reading):
            front_end.add_scan(reading)
        else:
            untimed += 1
        if untimed > _MAX_UNTIMED or not front_end.timing.learning_sweep:
            break
        if (size := size + (reading.ranges.size if isinstance(reading, Scan) else 10)) > _MAX_HELD:
            break
    whole = itertools.chain(iter(held), readings)
    if not front_end.timing.found.reverse_sweep:
        return False, whole
    return True, (reverse_sweep(each) if isinstance(each, Scan) else each for each in whole)
