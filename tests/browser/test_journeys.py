"""The page on the real service and an emulated robot, at both sizes."""

import math
import threading
import zipfile
from contextlib import contextmanager

import pytest

from robot.commands.demo import add_commands
from tests.browser.support import Hand, hold_until, monitored, on_screen, painted, panel, reads, says, spot
from tests.robot.live import live
from tests.robot.support import observer, wait_until


@contextmanager
def demo(with_map=True):
    """Its time is slow enough for ten commands a real second to keep the motors going."""
    with live(speed=2, with_map=with_map) as run, monitored(run.address) as run.monitor:
        add_commands(run.service, run.robot.simulation)
        yield run


def test_a_pose_is_set_and_a_kidnap_is_recovered_from(visit, size):
    with demo() as run:
        simulation, poses = run.robot.simulation, []
        simulation.drive(0, 0)
        arguments, set_pose = run.service.handlers.table["set_pose"]
        run.service.handlers.table["set_pose"] = (
            arguments,
            lambda *call: poses.append(call[1]) or set_pose(*call),
        )
        page = visit(run.monitor.url, size)
        reads(page, "#status", "Tracking")
        reads(page, "#map-name", "demo")
        wait_until(lambda: len(painted(page, "fits")))

        page.click("[data-layer=scan]")
        page.click("#set-pose")
        x, y, theta = run.next_tracked().pose
        to_pixels, hand = on_screen(page, run.robot.grid()), Hand(page)
        for place in (x, y), (x + 2 * math.cos(theta + 0.1), y + 2 * math.sin(theta + 0.1)):
            hand.press(to_pixels(*place))
            hand.lift()
        reads(page, "#placing-pose", "fit")
        assert not poses
        page.click("#placing-confirm")
        says(page, "Pose set")
        assert (poses[0].x, poses[0].y) == pytest.approx((x, y), abs=0.1)
        assert math.remainder(poses[0].theta - theta, math.tau) == pytest.approx(0.1, abs=0.05)
        reads(page, "#status", "Tracking")

        def freeze_the_search(estimate):
            """With a silent lidar it lasts until the page has shown it, however slow that is."""
            simulation.advance_to(estimate.t)
            is_away = math.dist(simulation.truth_at(estimate.t)[:2], (x, y)) > 1
            if is_away and estimate.status == "searching" and not seen.is_set():
                run.robot.lidar.mute()

        seen = threading.Event()
        run.service.loop.observers.append(observer(freeze_the_search))
        page.click("#kidnap")
        wait_until(lambda: run.robot.lidar.muted)
        reads(page, "#status", "Searching")
        seen.set()
        run.robot.lidar.mute(False)
        simulation.resume_tour()
        reads(page, "#status", "Tracking")
        assert run.error(run.next_tracked()) < 0.3


def test_a_map_is_driven_saved_and_downloaded(visit, size):
    with demo(with_map=False) as run:
        page = visit(run.monitor.url, size)
        reads(page, "#empty", "No map yet")
        assert page.get_attribute("#set-pose", "title") == "There is no map yet."
        page.click("#first-map")
        reads(page, "#status", "Mapping")
        wait_until(lambda: len(painted(page, "free")))

        def turn_rate():
            now, truth = run.estimates[-1].t, run.robot.simulation.truth_at
            return math.remainder(truth(now - 0.1).theta - truth(now - 0.3).theta, math.tau) / 0.2

        page.click("#stop")
        wait_until(lambda: turn_rate() == 0)
        reads(page, "#drive-why", "On hold")
        page.click("#release")
        page.wait_for_selector("#stick[aria-disabled=false]")
        hand = Hand(page)
        hold_until(lambda: turn_rate() > 0.3, lambda: hand.press(spot(page, "#stick", 0.1, 0.5)), hand.lift)
        hand.lift()
        wait_until(lambda: turn_rate() == 0)

        panel(page, "maps")
        page.fill("#save-name", "Ground floor")
        page.click("#save-map")
        reads(page, "#map-list li:has(em)", "Ground floor")
        page.get_by_label("More Ground floor").click()
        with page.expect_download() as download:
            page.get_by_label("Download Ground floor").click()
        with zipfile.ZipFile(download.value.path()) as archive:
            saved = run.robot.folder / "maps" / "Ground floor.pgm"
            assert archive.read(saved.name) == saved.read_bytes()
