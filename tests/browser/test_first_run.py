"""A new robot, with no map, on the real service."""

from tests.browser.support import monitored, painted, reads
from tests.robot.hands import CURE, misbuilt, perform
from tests.robot.support import wait_until


def test_the_checks_find_a_mirrored_lidar_and_a_reversed_wheel(visit, size):
    with misbuilt() as run, monitored(run.address) as monitor:
        page = visit(monitor.url, size)
        reads(page, "#counts", "Right wheel")
        wait_until(lambda: len(painted(page, "fits")) > 200)
        page.click("#first-check")
        said = {"front": "Right: the lidar sees you", "push": "right wheel is reversed", "turn": "mirrored"}
        for step, words in said.items():
            reads(page, "#check-next", "Ready")
            page.click("#check-next")
            reads(page, "#check-next", "Done")
            perform(run, step)
            page.click("#check-next")
            reads(page, "#check-text", words)
            settings = page.text_content("#check-settings")
            page.click("#check-next")
        assert settings == CURE
