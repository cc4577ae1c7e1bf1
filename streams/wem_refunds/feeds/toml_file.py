"""A TOML file, however it was saved."""

import re
import tomllib
from pathlib import Path
from typing import Any

from wem_refunds.errors import RefundsError


def read_toml(path: Path) -> dict[str, Any]:
    try:
        content = path.read_bytes()
        encoding = "utf-16" if content.startswith((b"\xff\xfe", b"\xfe\xff")) else "utf-8-sig"
        # Editors and web pages leave bare carriage returns and no-break spaces, which TOML forbids.
        return tomllib.loads(re.sub("\r\n?", "\n", content.decode(encoding, "replace")).replace("\xa0", " "))
    except OSError as error:
        raise RefundsError(f"{path} cannot be read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise RefundsError(f"{path} is not valid TOML: {error}") from None
