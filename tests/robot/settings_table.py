"""Writes the table in docs/settings.md from the types: `python -m tests.robot.settings_table`."""

import itertools
import json
from pathlib import Path

from robot.settings.sections import Settings
from robot.settings.validate import keys_of

PAGE = Path(__file__).resolve().parents[2] / "docs" / "settings.md"
MARK = "<!-- The rest is written by `python -m tests.robot.settings_table`. -->\n"


def current_page():
    lines = []
    for section, keys in itertools.groupby(keys_of(Settings()).values(), lambda k: k.name.rpartition(".")[0]):
        lines += [
            "",
            f"## `[{section}]`",
            "",
            "| Key | Default | Unit | Allowed | Meaning |",
            "|---" * 5 + "|",
        ]
        for key in keys:
            default = "unset" if key.default is None else f"`{json.dumps(key.default)}`"
            cells = [f"`{key.name.rpartition('.')[2]}`", default, key.unit, key.allowed, key.meaning]
            lines.append(f"| {' | '.join(cells)} |")
    return PAGE.read_text("utf-8").partition(MARK)[0] + MARK + "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8")
