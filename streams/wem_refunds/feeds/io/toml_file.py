"""Read a TOML file in any text encoding that an editor may have saved it in."""

import tomllib
from pathlib import Path
from typing import Any

from wem_refunds.errors import RefundsError
from wem_refunds.feeds.io.text import read_text


def read_toml(path: Path) -> dict[str, Any]:
    try:
        # Web pages leave no-break spaces, which TOML forbids.
        return tomllib.loads(read_text(path).replace("\xa0", " "))
    except OSError as error:
        raise RefundsError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise RefundsError(f"{path} is not valid TOML: {error}") from None
