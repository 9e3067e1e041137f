"""The optional packages, as in pyproject.toml."""

import shlex
import sys

EXTRAS = {"bags": "rosbags>=0.11.9,<0.12", "gpiod": "gpiod>=2.2", "mqtt": "paho-mqtt>=2.1,<3"}


def how_to_install(extra: str) -> str:
    """Names this interpreter and the package itself, since piloc's source may not be available."""
    return f"install it with {shlex.quote(sys.executable)} -m pip install '{EXTRAS[extra]}'"
