from drivers.backoff import Backoff


def test_pauses_double_through_brief_connections_and_start_again_after_one_that_lasts():
    backoff, pauses = Backoff(1, 4), []
    for start, seconds in (0, 1), (10, 7), (20, 0), (30, 1), (40, 8), (60, 1):
        backoff.working(start)
        backoff.working(start + seconds)
        pauses.append(backoff.failed())
    assert pauses == [1, 2, 4, 4, 1, 2]
