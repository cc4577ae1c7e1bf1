"""The options of commands that serve the page and the API."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated

from wem_refunds.cli.groups import OptionGroup
from wem_refunds.cli.options import setting

if TYPE_CHECKING:
    from wem_refunds.agents.settings import WebSettings

DEFAULT_PORT = 6066


@dataclass(frozen=True, repr=False)
class WebOptions(OptionGroup):
    web_port: Annotated[
        int | None,
        setting("web-port", "A worker serves only if this is given. Otherwise it is 6066.", "Web", min=1, max=65535),
    ] = None
    web_host: Annotated[str, setting("web-host", "Any other needs --web-token or --web-no-auth.", "Web")] = "127.0.0.1"
    web_token: Annotated[
        str | None,
        setting("web-token", "Required of every request. Better kept in the environment.", "Web", show_default=False),
    ] = None
    web_no_auth: Annotated[
        bool, setting("web-no-auth", "Let anyone who can reach the address read everything.", "Web")
    ] = False

    def settings(self) -> "WebSettings":
        from wem_refunds.agents.settings import WebSettings

        return WebSettings(self.web_port or DEFAULT_PORT, self.web_host, self.web_token, self.web_no_auth)
