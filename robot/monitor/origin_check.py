"""Blocks requests from other web sites. A page cannot fake the Host and Origin headers."""

import ipaddress
import re
import socket
from collections.abc import Iterable

_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([\w.-]+))(?::\d{1,5})?", re.ASCII)


class OriginCheck:
    """An `exposed` monitor is one that other machines can reach, and so one that asks for tokens."""

    def __init__(self, exposed: bool, names: Iterable[str], tls: bool) -> None:
        self._exposed = exposed
        self._names = {"localhost"}
        if exposed:
            self._names |= {name.lower().rstrip(".") for name in (socket.gethostname(), local_name(), *names)}
        # A proxy in front may add the TLS that this server lacks.
        self._schemes = ("https",) if tls else ("http", "https")

    def knows(self, host: str) -> bool:
        """Stops DNS rebinding: an attacker can point a name at this machine, but not an IP address."""
        if not (found := _HOST.fullmatch(host.lower())):
            return False
        name = found[1] or found[2]
        try:
            return ipaddress.ip_address(name).is_loopback or self._exposed
        except ValueError:
            return name.rstrip(".") in self._names

    def is_own_page(self, origin: str, host: str) -> bool:
        return origin.lower() in (f"{scheme}://{host.lower()}" for scheme in self._schemes)


def local_name() -> str:
    """This machine's name by mDNS."""
    return f"{socket.gethostname().partition('.')[0]}.local"
