"""The manual's links lead somewhere, and its examples are ones that piloc accepts."""

import re
import shlex
import tomllib
from pathlib import Path

import click
import pytest

from drivers.extras import EXTRAS
from robot import cli, load_settings

ROOT = Path(__file__).resolve().parents[1]
every_page = pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))], ids=lambda page: page.name
)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


def examples(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@every_page
def test_links_lead_to_a_file_and_a_heading(page):
    for name, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / name if name else page
        assert target.is_file()
        assert not anchor or anchor in anchors(target), name


@every_page
def test_commands_name_real_options_and_settings(page):
    shell = re.sub(r"\n +|\\\n", " ", "".join(examples(page, "sh")))
    for line in re.findall(r"^(?:sudo (?:-u piloc )?)?piloc (.*)", shell, re.MULTILINE):
        words, command = shlex.split(re.sub(r"[][]", "", line), comments=True), cli.piloc
        while isinstance(command, click.Group):
            command = command.get_command(click.Context(command), words.pop(0))
        options = {name for parameter in command.params for name in parameter.opts}
        assert {word for word in words if word.startswith("--")} <= options, line
        load_settings(None, re.findall(r"--set (\S+)", line))


@every_page
def test_settings_load(page, tmp_path):
    for text in examples(page, "toml"):
        if text.startswith("[motors]"):  # They need the page's wheels.
            text += examples(page, "toml")[0]
        (tmp_path / "robot.toml").write_text(text, "utf-8")
        load_settings(tmp_path / "robot.toml")


def test_the_example_settings_load_as_they_are_and_with_every_line_switched_on(tmp_path):
    assert load_settings(ROOT / "robot.toml").motors.kind == "none"
    text = re.sub(r"^#(?=\w)", "", (ROOT / "robot.toml").read_text("utf-8"), flags=re.MULTILINE)
    (tmp_path / "robot.toml").write_text(text, "utf-8")
    assert load_settings(tmp_path / "robot.toml").motors.kind == "two_pin"


def test_the_readme_lists_every_page():
    manual = prose(ROOT / "README.md").partition("## Manual")[2]
    assert set(re.findall(r"\(docs/(.*?\.md)", manual)) == {page.name for page in ROOT.glob("docs/*.md")}


def test_the_wiring_shown_is_that_of_the_build_that_is_installed():
    shown = tomllib.loads("".join(examples(ROOT / "docs" / "wheels.md", "toml")[:2]))
    build = tomllib.loads((ROOT / "systemd" / "builds" / "a1-gpio.toml").read_text("utf-8"))
    table = prose(ROOT / "docs" / "wheels.md")
    for section, wires in (("wheels", "encoder A, B"), ("motors", "motor forward, backward")):
        for side in ("left", "right"):
            first, second = build[section][f"{side}_pins"]
            assert shown[section][f"{side}_pins"] == [first, second]
            assert f"| {side.title()} {wires} | {first}, {second} |" in table


def test_messages_name_the_packages_that_the_extras_bring():
    extras = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["optional-dependencies"]
    del extras["dev"]
    assert extras == {name: [package] for name, package in EXTRAS.items()}
