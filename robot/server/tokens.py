"""Who may watch and who may command: the tokens. docs/security.md explains them."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import os
import re
import secrets
import tomllib
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path

from maps.support.text import read_text
from piloc.errors import InputError
from robot.settings.network import AccessSettings
from robot.util.files import own_folder

SYSTEM_TOKENS = Path("/etc/piloc/tokens.toml")
VERSION = 1

_LIMIT_BYTES = 4096
_TOKEN = re.compile(r"[A-Za-z0-9_-]{22,128}")
_VIEWING = frozenset({"subscribe", "latest", "list_maps", "download_map"})


class Right(IntEnum):
    NONE = 0
    VIEW = 1
    CONTROL = 2


def check_right(right: Right, command: str) -> None:
    """Whatever is not known to be harmless needs control."""
    if right < (Right.VIEW if command in _VIEWING else Right.CONTROL):
        raise InputError(f"{command[:40]} needs the control token, and yours is for viewing")


def needs_token(host: str) -> bool:
    """Whether listening on this host reaches beyond the machine."""
    try:
        return not ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() != "localhost"


@dataclass(frozen=True)
class Tokens:
    view: str = field(repr=False)
    control: str = field(repr=False)

    @classmethod
    def fresh(cls) -> Tokens:
        return cls(secrets.token_hex(16), secrets.token_hex(16))

    @classmethod
    def load(cls, settings: AccessSettings) -> Tokens:
        """Raises InputError if there are none. No message quotes the file, which holds secrets."""
        path = tokens_path(settings)
        if not os.path.lexists(path):
            raise InputError(
                f"listening beyond this machine needs tokens, and there is no {path}; "
                "make them with `piloc token`, or listen on 127.0.0.1"
            )
        text = read_text(path, _LIMIT_BYTES)
        if path.stat().st_mode & 0o007:
            raise InputError(f"{path}: other users may read or change these tokens; run `chmod o= {path}`")
        try:
            table = tomllib.loads(text)
        except (ValueError, RecursionError):
            table = {}
        view, control = table.get("view"), table.get("control")
        valid = all(isinstance(token, str) and _TOKEN.fullmatch(token) for token in (view, control))
        if table.get("version") != VERSION or not valid or view == control:
            raise InputError(
                f"{path}: wanted version = {VERSION}, and a different token for each of view and control, "
                "of 22 to 128 letters, digits, - and _; fix it, or run `piloc token --new`"
            )
        return cls(str(view), str(control))

    def as_toml(self) -> str:
        return f'version = {VERSION}\nview = "{self.view}"\ncontrol = "{self.control}"\n'

    def right_of(self, token: object) -> Right:
        """Both digests are always compared, so the timing reveals nothing about a token or its length."""
        given = _digest(token if isinstance(token, str) else "")
        views, controls = (hmac.compare_digest(given, _digest(own)) for own in (self.view, self.control))
        return Right.CONTROL if controls else Right.VIEW if views else Right.NONE


def tokens_path(settings: AccessSettings) -> Path:
    """The setting; else this user's own file, unless only the system's exists."""
    if settings.tokens_file:
        return Path(settings.tokens_file)
    if (folder := own_folder("XDG_CONFIG_HOME", ".config")) is None:
        return SYSTEM_TOKENS
    own = folder / SYSTEM_TOKENS.name
    return SYSTEM_TOKENS if os.path.lexists(SYSTEM_TOKENS) and not os.path.lexists(own) else own


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
