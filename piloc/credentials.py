"""Credentials for a service on another machine: the client's token and the service's certificate."""

import os
import re
import socket
from pathlib import Path

from piloc.errors import InputError

_LIMIT_BYTES = 65536
_PEM = re.compile(r"-----BEGIN CERTIFICATE-----.*?-----END CERTIFICATE-----", re.DOTALL)


def find_token(file: str | Path | None = None) -> str | None:
    """From `file`, else $PILOC_TOKEN, else $PILOC_TOKEN_FILE. Errors never quote the token."""
    if not file and (token := os.environ.get("PILOC_TOKEN")):
        return _one_token(token, "PILOC_TOKEN")
    if file := file or os.environ.get("PILOC_TOKEN_FILE"):
        return _one_token(_read_ascii(file), file)
    return None


def _read_ascii(file: str | Path) -> str:
    """Without their zero bytes and byte-order marks, UTF-16 and UTF-32 are ASCII too."""
    try:
        with Path(file).open("rb") as stream:
            data = stream.read(_LIMIT_BYTES)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{file}: cannot be read ({cause}); check its name and permissions") from None
    return data.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe").decode("cp1252", "replace")


def _one_token(text: str, source: str | Path) -> str:
    if not re.fullmatch(r"[!-~]{1,128}", text.strip()):
        raise InputError(f"{source} must hold one token and nothing else, as `piloc token view` prints it")
    return text.strip()


def read_certificate(file: str | Path) -> bytes:
    """The first certificate in a PEM file, as DER."""
    import ssl

    found = _PEM.search(_read_ascii(file))
    try:
        return ssl.PEM_cert_to_DER_cert(found[0] if found else "")
    except ValueError:
        raise InputError(f"{file}: not a PEM certificate; copy the robot's access.tls_cert") from None


def wrap_pinned_tls(stream: socket.socket, certificate: bytes) -> socket.socket:
    """Starts TLS, and accepts only a server that has exactly this certificate.

    Names and dates are not checked, since a robot's address changes and its clock may be unset.
    """
    import ssl

    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    try:
        secured = context.wrap_socket(stream)
    except ssl.SSLError:
        raise ConnectionError("it does not speak TLS; set access.tls_cert on the robot") from None
    if secured.getpeercert(binary_form=True) != certificate:
        secured.close()
        raise ConnectionError("its certificate is not the pinned one")
    return secured
