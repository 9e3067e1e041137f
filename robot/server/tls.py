"""The server's side of TLS."""

from __future__ import annotations

from typing import TYPE_CHECKING

from piloc.errors import InputError
from robot.settings.network import AccessSettings

if TYPE_CHECKING:
    import ssl


def server_tls(settings: AccessSettings) -> ssl.SSLContext | None:
    if not settings.tls_cert:
        return None
    import ssl

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    context.options |= ssl.OP_NO_RENEGOTIATION
    try:
        # With no password given, OpenSSL would ask for one at the terminal.
        context.load_cert_chain(settings.tls_cert, settings.tls_key, password="")
    except OSError as error:
        cause = "not a matching pair" if isinstance(error, ssl.SSLError) else error.strerror
        raise InputError(
            f"cannot use {settings.tls_cert} and its key for TLS ({cause}); "
            "access.tls_cert and access.tls_key must name readable PEM files with no passphrase"
        ) from None
    return context
