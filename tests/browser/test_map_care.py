"""Reading a map and looking after it, on the real service."""

import math

import pytest

from maps import FREE, OCCUPIED, load_map, save_map
from tests.browser.support import Hand, monitored, on_screen, panel, reads, room, says
from tests.robot.live import live
from tests.robot.support import wait_until


def drag(page, start, end):
    hand = Hand(page)
    hand.press(start)
    for share in 0.3, 0.6, 1:
        hand.move(tuple(a + share * (b - a) for a, b in zip(start, end, strict=True)))
    hand.lift()


def choose(page, verb, name):
    panel(page, "maps")
    if (more := page.get_by_label(f"More {name}", exact=True)).get_attribute("aria-expanded") == "false":
        more.click()
    page.get_by_label(f"{verb} {name}", exact=True).click()


def test_a_map_is_uploaded_edited_renamed_and_deleted(visit, size, tmp_path):
    grid = room(300, 200, origin=(-3.0, -2.0, 0.0))  # Its image needs two pieces.
    grid.cells[100:104, 100:104] = OCCUPIED
    ghost, yaml = grid.to_map(102, 102), save_map(grid, tmp_path / "attic")
    with live(speed=1, with_map=False) as run, monitored(run.address) as monitor:
        page, folder = visit(monitor.url, size), run.robot.folder / "maps"
        panel(page, "maps")
        page.wait_for_selector("#upload-map[aria-disabled=false]")
        page.set_input_files("#upload-files", [yaml, yaml.with_suffix(".pgm")])
        says(page, "Uploaded “attic”")
        page.get_by_label("Use attic").click()
        page.click("#question-yes")
        reads(page, "#map-list li:has(em)", "attic")
        panel(page, "locate")
        for layer in "scan", "particles":
            page.click(f"[data-layer={layer}]")

        choose(page, "Edit", "attic")
        at = on_screen(page, grid)
        drag(page, at(ghost[0] - 1, ghost[1]), at(ghost[0] + 1, ghost[1]))
        page.click("[data-tool=wall]")
        for x in 6, 8:
            drag(page, at(x, 0), at(x, 4))
        page.click("#edit-undo")
        page.click("#edit-save")
        says(page, "Saved.")
        edited = load_map(folder / "attic.yaml")
        assert (edited.origin, edited.at(*ghost)) == (grid.origin, FREE)
        walls = [any(edited.at(x + by / 20, 2) == OCCUPIED for by in range(-3, 4)) for x in (6, 8)]
        assert walls == [True, False]

        choose(page, "Revert", "attic")
        page.click("#question-yes")
        wait_until(lambda: (load_map(folder / "attic.yaml").cells == grid.cells).all())
        choose(page, "Rename", "attic")
        page.fill("#question-answer", "Top floor")
        page.click("#question-yes")
        reads(page, "#map-name", "Top floor")

        page.set_input_files("#upload-files", [yaml, yaml.with_suffix(".pgm")])
        choose(page, "Delete", "attic")
        page.click("#question-yes")
        reads(page, "#map-list", "Deleted maps")
        assert sorted(path.name for path in folder.glob("[!.]*")) == ["Top floor.pgm", "Top floor.yaml"]


def test_the_map_gives_coordinates_distances_and_a_dragged_pose(visit, script, size):
    page = visit(script.monitor.url, size)
    reads(page, "#status", "Tracking")
    at, hand = on_screen(page, room()), Hand(page)
    hand.press(at(4, 2))
    hand.lift()
    reads(page, "#reading", "Copy")
    place = page.text_content("#reading").split(" · ")[0].split(", ")
    assert [*map(float, place)] == pytest.approx([4, 2], abs=0.05)
    page.click("#ruler")
    drag(page, at(1, 0.5), at(3, 2))
    reads(page, "#reading", " m")
    assert float(page.text_content("#reading").split()[0]) == pytest.approx(2.5, abs=0.05)

    page.click("#set-pose")
    at = on_screen(page, room())
    drag(page, at(4, 1), at(4, 2.5))
    page.click("#placing-confirm")
    says(page, "Pose set")
    (pose,) = script.sent("set_pose")
    assert (pose["x"], pose["y"], pose["theta"]) == pytest.approx((4, 1, math.pi / 2), abs=0.05)
