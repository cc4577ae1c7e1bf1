"""Loads the web server's TLS certificate and key."""

import ssl
from pathlib import Path
from typing import NoReturn

from wem_refunds.errors import RefundsError, UnreadableFileError


def server_context(certificate: Path, key: Path) -> ssl.SSLContext:
    """OpenSSL's errors name neither file, so each file is checked separately first."""
    for path, flag, mark in ((certificate, "--web-tls-cert", "CERTIFICATE"), (key, "--web-tls-key", "PRIVATE KEY")):
        try:
            if f"{mark}-----".encode() not in path.read_bytes():
                raise UnreadableFileError(str(path), f"{flag} needs a {mark.lower()} in PEM form, and it has none")
        except OSError as error:
            raise UnreadableFileError(f"{flag} {path}", error.strerror or str(error)) from None

    def refuse_to_prompt() -> NoReturn:
        raise UnreadableFileError(str(key), "the key has a passphrase. Remove it with `openssl pkey`")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(certificate, key, refuse_to_prompt)
    except ssl.SSLError as error:
        if error.reason in ("KEY_VALUES_MISMATCH", "NO_CERTIFICATE_ASSIGNED"):
            raise RefundsError(f"{key} is not the key of the first certificate in {certificate}") from None
        why = error.reason.replace("_", " ").lower() if error.reason else "one of them is damaged"
        raise RefundsError(f"{certificate} and {key} cannot be used for TLS: {why}") from None
    return context
