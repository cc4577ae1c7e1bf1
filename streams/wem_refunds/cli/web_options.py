"""The options of commands that serve the page and the API."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from wem_refunds.cli.option_groups import OptionGroup
from wem_refunds.cli.options import setting
from wem_refunds.errors import RefundsError

if TYPE_CHECKING:
    from wem_refunds.settings import WebSettings

DEFAULT_PORT = 6066


@dataclass(frozen=True, repr=False)
class WebOptions(OptionGroup):
    web_port: Annotated[
        int | None,
        setting("web-port", "The port, by default 6066. `worker` serves only if it is given.", "Web", min=1, max=65535),
    ] = None
    web_host: Annotated[
        str,
        setting("web-host", "The address to listen on. Beyond this machine, it needs tokens or --web-no-auth.", "Web"),
    ] = "127.0.0.1"
    web_token: Annotated[
        str | None,
        setting(
            "web-token", "An access token that sees everything. Safer in the environment.", "Web", show_default=False
        ),
    ] = None
    web_no_auth: Annotated[
        bool, setting("web-no-auth", "Let anyone who can reach the address read everything.", "Web")
    ] = False
    web_tokens: Annotated[
        Path | None,
        setting("web-tokens", "Accept the tokens that the `token` command wrote to this file.", "Web", metavar="FILE"),
    ] = None
    web_tls_cert: Annotated[
        Path | None, setting("web-tls-cert", "Serve HTTPS with this certificate chain, in PEM.", "Web", metavar="FILE")
    ] = None
    web_tls_key: Annotated[
        Path | None, setting("web-tls-key", "The certificate's private key, in PEM.", "Web", metavar="FILE")
    ] = None

    def settings(self) -> "WebSettings":
        from wem_refunds.settings import WebSettings
        from wem_refunds.web.tls import server_context
        from wem_refunds.web.tokens import TokenFile

        certificate, key = self.web_tls_cert, self.web_tls_key
        if bool(certificate) != bool(key):
            raise RefundsError("--web-tls-cert and --web-tls-key go together. If one file holds both, give it twice")
        if self.web_tokens:
            # A server that could admit nobody should not start.
            TokenFile(self.web_tokens).read()
        tls = server_context(certificate, key) if certificate and key else None
        port = self.web_port or DEFAULT_PORT
        return WebSettings(port, self.web_host, self.web_token, self.web_no_auth, self.web_tokens, tls)
