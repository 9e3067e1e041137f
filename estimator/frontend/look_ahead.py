"""For a log, the sweep's direction can be known from the first scan on, by reading ahead."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from estimator.frontend.front_end import FrontEnd
from estimator.frontend.sweep_direction import duration_of, reverse_sweep
from estimator.readings import Reading, Scan
from estimator.settings import LocalizerSettings

_MAX_HELD = 1_000_000  # beams, and an odometry reading counts as ten


def in_sweep_order(
    readings: Iterator[Reading], settings: LocalizerSettings
) -> tuple[bool, Iterator[Reading]]:
    """Whether the sweeps ran against their beams' times, and all the readings, with that corrected."""
    if settings.sweep_is_set:
        return False, readings
    front_end, held, size = FrontEnd(settings), list[Reading](), 0
    for reading in readings:
        held.append(reading)
        if not isinstance(reading, Scan):
            front_end.add_odometry(reading)
        elif duration_of(reading) and front_end.timing.learning_sweep:
            front_end.add_scan(reading)
        else:
            break
        if (size := size + (reading.ranges.size if isinstance(reading, Scan) else 10)) > _MAX_HELD:
            break
    whole = itertools.chain(iter(held), readings)
    if not front_end.timing.found.reverse_sweep:
        return False, whole
    return True, (reverse_sweep(each) if isinstance(each, Scan) else each for each in whole)
