"""Every way to drive, and every way that driving must end."""

from tests.browser.support import Hand, has_said, hold_until, panel, reads, spot
from tests.robot.support import wait_until

HIDE = """Object.defineProperty(document, "hidden", {value: true, configurable: true});
document.dispatchEvent(new Event("visibilitychange"));
delete document.hidden"""
GAMEPAD = """(held) => new Promise((seen) => {
    const pad = {axes: [1, 0], buttons: [0, 0, 0, 0, {pressed: held}]};
    navigator.getGamepads = () => seen() ?? [null, pad];
})"""


def ready(visit, script, size="desktop"):
    page = visit(script.monitor.url, size)
    panel(page, "drive")
    page.wait_for_selector("#stick[aria-disabled=false]")
    return page


def moves(script):
    return [(sent["v"], sent["omega"]) for sent in script.sent("drive") if sent["v"] or sent["omega"]]


def drives(script, press, release):
    """The speeds that holding something asks for."""
    script.commands.clear()
    hold_until(lambda: moves(script), press, release)
    return moves(script)[0]


def has_stopped(page, script):
    page.wait_for_selector("#stick:not(.driving)", state="attached")
    wait_until(
        lambda: not any(script.sent("drive", "stop", "hold")[-1].get(speed) for speed in ("v", "omega"))
    )
    count = len(moves(script))
    page.evaluate("new Promise((resolve) => setTimeout(resolve, 250))")  # Two of its own ticks come first.
    return len(moves(script)) == count


def test_keys_drive_until_anything_at_all_ends_it(visit, script):
    page = ready(visit, script)
    keys = page.keyboard
    for end in (
        lambda: keys.up("w"),
        lambda: page.evaluate(HIDE),
        lambda: page.evaluate("dispatchEvent(new Event('blur'))"),
        lambda: keys.press("Escape"),
        lambda: page.click("#stop"),
    ):
        assert drives(script, lambda: keys.down("w"), lambda: keys.up("w")) == (0.3, 0)
        end()
        assert has_stopped(page, script)
        keys.up("w")

    drives(script, lambda: keys.down("w"), lambda: keys.up("w"))
    script.quiet = True
    reads(page, "#status", "No fresh data")
    page.wait_for_selector("body.stale")
    script.quiet = False
    reads(page, "#status", "Tracking")
    keys.down("w")  # The key's own repeat.
    assert has_stopped(page, script)


def test_the_thumb_stick_drives_until_the_thumb_lifts(visit, script):
    page = ready(visit, script, "phone")
    hand = Hand(page)
    v, omega = drives(script, lambda: hand.press(spot(page, "#stick", 0.25, 0.25)), hand.lift)
    assert 0.1 < v < 0.3
    assert omega > 0.4
    hand.lift()
    assert has_stopped(page, script)


def test_a_gamepad_drives_while_its_shoulder_is_held_and_yields_to_another_driver(visit, script):
    page = ready(visit, script)
    press, release = (lambda: page.evaluate(GAMEPAD, True)), (lambda: page.evaluate(GAMEPAD, False))
    release()
    assert not script.sent("drive")
    assert drives(script, press, release) == (0, -1.2)
    release()
    assert has_stopped(page, script)

    script.replies["drive"] = {"ok": False, "error": "another client is driving"}
    hold_until(lambda: has_said(page, "Another client is driving."), press, release)
    assert has_stopped(page, script)
    wait_until(lambda: script.sent("drive", "stop")[-1]["type"] == "drive")  # A stop would halt the other.
