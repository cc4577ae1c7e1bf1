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
        setting("web-port", "A worker serves only if this is given. Otherwise it is 6066.", "Web", min=1, max=65535),
    ] = None
    web_host: Annotated[str, setting("web-host", "Any other needs tokens, or --web-no-auth.", "Web")] = "127.0.0.1"
    web_token: Annotated[
        str | None,
        setting("web-token", "One token that sees all. Better kept in the environment.", "Web", show_default=False),
    ] = None
    web_no_auth: Annotated[
        bool, setting("web-no-auth", "Let anyone who can reach the address read everything.", "Web")
    ] = False
    web_tokens: Annotated[
        Path | None, setting("web-tokens", "Admit the tokens that `token` keeps in this file.", "Web", metavar="FILE")
    ] = None
    web_tls_cert: Annotated[
        Path | None, setting("web-tls-cert", "Serve HTTPS with this certificate chain, in PEM.", "Web", metavar="FILE")
    ] = None
    web_tls_key: Annotated[Path | None, setting("web-tls-key", "Its private key, in PEM.", "Web", metavar="FILE")] = (
        None
    )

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
