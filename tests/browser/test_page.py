"""What the page shows and sends, against a scripted service."""

import base64
import math
import zlib

import numpy as np
import pytest

from robot.server.tokens import Tokens
from robot.service.messages import blank_map_message, map_message
from tests.browser.support import Hand, extent, monitored, on_screen, painted, reads, room, says, spot
from tests.robot.support import wait_until


def middle(box):
    return (box[:2] + box[2:]) / 2


def test_a_huge_turned_map_keeps_its_thin_walls_on_a_phone(visit, script):
    script.once = [map_message("huge.yaml", room(5000, 4740, origin=(0.0, 0.0, math.pi / 2)))]
    script.pose |= {"x": -237 / 4, "y": 250 / 4}
    page = visit(script.monitor.url, "phone")
    left, top, right, bottom = extent(page, "wall")
    assert (right - left) / (bottom - top) == pytest.approx(4740 / 5000, abs=0.01)
    assert len(painted(page, "wall")) > 0.95 * 2 * (right - left + bottom - top)
    quarter_in = right - (right - left) / 4, bottom - (bottom - top) / 4
    assert middle(extent(page, "accent")) == pytest.approx(quarter_in, abs=3)


def test_tiles_grow_the_map_and_a_scan_is_drawn_from_its_mount(visit, script):
    def tiles(*places):
        cells = zlib.compress(bytes(64 * 64))
        layout = {"type": "tiles", "size": 64, "resolution": 0.05, "origin": [0, 0, 0]}
        return layout | {"tiles": [[*place, cells] for place in places]}

    script.once = [blank_map_message(), tiles((0, 0))]
    page = visit(script.monitor.url)
    extent(page, "free")
    script.once.append(tiles((-1, 0)))
    wait_until(lambda: np.ptp(painted(page, "free"), axis=0) @ (1, -1.9) > 0)

    scan = {"type": "scan", "t": 0, "x": 0, "y": 0, "theta": math.pi / 2, "fits": bytes([1, 3])}
    scan["mount"] = {"x": 0.5, "y": 0, "yaw": 0, "upside_down": True}
    scan |= {"angles": np.float32([0, math.pi / 2]).tobytes(), "ranges": np.float32([2, 1]).tobytes()}
    script.once.append(scan)
    left, top, right, _ = extent(page, "free")
    for colour, place in ("fits", (0, 2.5 - 3.2)), ("clashes", (1, 0.5 - 3.2)):
        metres = (middle(extent(page, colour)) - ((left + right) / 2, top)) * (6.4, -6.4) / (right - left)
        assert metres == pytest.approx(place, abs=0.03)


def test_particles_move_with_the_robot_but_not_with_a_jump(visit, script):
    moved = script.pose | {"x": 3.0, "theta": math.pi / 2}
    cloud = {"type": "particles", "poses": base64.b64encode(np.float32([2.5, 1, 0]).tobytes()).decode()}
    particles = visit(script.monitor.url).evaluate(
        """async (messages) => {
            const robot = new (await import("/robot.js")).Robot();
            for (const message of messages) await robot.take(message);
            return [...robot.particles];
        }""",
        [script.pose, cloud, moved, moved | {"x": 5.0, "jumps": 1}],
    )
    assert particles == pytest.approx([3, 1.5, math.pi / 2])


def test_fingers_pinch_pan_and_follow(visit, script):
    page = visit(script.monitor.url, "phone")
    whole, hand, (x, y) = extent(page, "wall"), Hand(page), spot(page, "#map")
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    hand.press((x - 100, y), (x + 100, y))
    hand.move((x - 50, y), (x + 50, y))
    hand.lift()
    page.wait_for_selector("#reset-view")
    half = extent(page, "wall")
    assert half[2:] - half[:2] == pytest.approx((whole[2:] - whole[:2]) / 2, abs=2)
    hand.press((x, y))
    hand.move((x + 30, y - 40))
    hand.lift()
    assert middle(extent(page, "wall")) - middle(half) == pytest.approx((30, -40), abs=2)
    page.click("#follow")
    centre = np.subtract((x, y), spot(page, "#map", 0, 0))
    assert middle(extent(page, "accent")) == pytest.approx(centre, abs=2)
    page.click("#reset-view")
    assert extent(page, "wall") == pytest.approx(whole, abs=1)


def test_keys_set_a_pose_and_the_wheel_zooms_about_the_pointer(visit, script):
    page = visit(script.monitor.url)
    reads(page, "#status", "Tracking")
    robot = on_screen(page, room())(2, 1)
    page.mouse.move(*robot)
    page.mouse.wheel(0, 300)
    page.wait_for_selector("#reset-view")
    assert on_screen(page, room())(2, 1) == pytest.approx(robot, abs=3)

    page.press("#set-pose", "Enter")
    for key in "ArrowUp", "Shift+Q":
        page.keyboard.press(key)
    reads(page, "#placing-pose", "30°")
    page.keyboard.press("Enter")
    says(page, "Pose set")
    (pose,) = script.sent("set_pose")
    assert (pose["x"], pose["theta"]) == pytest.approx((2, math.pi / 6))
    assert 1 < pose["y"] < 1.3


def test_names_stay_text_and_losses_are_confirmed(visit, script):
    name = "<img src=x><b>attic"
    script.replies["list_maps"] = {"maps": ["room.yaml", f"{name}.yaml"], "current": "room.yaml"}
    script.health["devices"] = {"lidar": {"state": "failing", "error": name}}
    script.pose |= {"status": "coasting", "reason": name}
    page = visit(script.monitor.url)
    page.get_by_label(f"Use {name}").click()
    for place in "#map-list", "#devices", "#status", "#question":
        reads(page, place, name)
    page.click("#question-yes")
    wait_until(lambda: script.sent("load_map"))
    assert script.sent("load_map")[0]["name"] == f"{name}.yaml"

    reads(page, "#maps-why", "Extending needs")
    script.pose |= {"status": "tracking"}
    page.click("#extend-map")
    wait_until(lambda: script.sent("start_mapping"))
    assert script.sent("start_mapping")[0]["extend"]
    script.pose |= {"mode": "mapping"}
    for button, answer in ("#save-map", "no"), ("#discard-map", "no"), ("#save-map", "yes"):
        page.click(button)
        page.click(f"#question-{answer}")
    wait_until(lambda: script.sent("save_map"))
    (save,) = script.sent("save_map", "discard_map")
    assert (save["name"], save["overwrite"]) == ("room", True)


def test_tokens_and_lost_links(visit, script, tmp_path):
    tokens, file = Tokens.fresh(), tmp_path / "tokens.toml"
    file.write_text(tokens.as_toml())
    file.chmod(0o600)
    with monitored(script.path, file) as monitor:
        page = visit(monitor.url, "phone")
        reads(page, "#gate", "This robot is private")
        page.fill("#token", "wrong")
        page.press("#token", "Enter")
        reads(page, "#gate", "not accepted")

        page.goto(f"{monitor.url}#token={tokens.view}")
        reads(page, "#status", "Tracking")
        assert page.url == monitor.url
        page.click("#search", force=True)
        says(page, "View only")
        page.click("#sign-in")
        page.fill("#token", tokens.control)
        page.press("#token", "Enter")
        page.click("#search")
        wait_until(lambda: script.sent("search"))

    reads(page, "#status", "Reconnecting")
    page.wait_for_selector("body.stale")
    with monitored(script.path, file, monitor.url.split("/")[2]):
        reads(page, "#status", "Tracking")
        page.reload()
        page.wait_for_selector("#search[aria-disabled=false]")
        script.leave()
        reads(page, "#status", "Waiting for the service")


def test_the_status_claims_no_more_than_is_known(visit, script):
    script.pose |= {"cov": [1e-4, 0, 0, 0, 1e-4, 0, 0, 0, 1e-4], "confidence": 0.9996}
    page = visit(script.monitor.url)
    reads(page, "#pose-spread", "cm")
    reads(page, "#pose-confidence", "99%")
    script.health["overruled"] = True
    reads(page, "#status", "not where the initial pose put it")
    script.health |= {"overruled": False, "verdict": {"good": False, "summary": "a loop is not closed"}}
    reads(page, "#status", "not true")
    script.pose |= {"status": "searching"}
    script.once.append({"type": "particles", "poses": b"", "places": [[1, 1, 0, 0.5], [4, 3, 1, 0.4]]})
    reads(page, "#locate-note", "rings")
    assert page.text_content("#pose-spread") == page.text_content("#pose-x") == "–"
    script.health["motors"] = {"moving": False, "error": "the left wheel does not turn", "max_speed": 0.22}
    reads(page, "#status", "Motor fault")
    assert page.get_attribute("#speed", "max") == "0.22"
