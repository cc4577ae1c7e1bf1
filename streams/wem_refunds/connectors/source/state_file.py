"""Read and atomically replace a connector's small JSON state file. Losing one only means sending input again."""

import logging
import os
from pathlib import Path
from typing import TypeVar

import msgspec

log = logging.getLogger(__name__)
Kept = TypeVar("Kept")


def read_state_file(path: Path, shape: type[Kept]) -> Kept | None:
    try:
        return msgspec.json.decode(path.read_bytes(), type=shape)
    except FileNotFoundError:
        return None
    except (msgspec.DecodeError, UnicodeError):
        log.warning("%s is damaged, so what it recorded will be fetched or sent again", path)
        return None


def write_state_file(path: Path, record: object) -> None:
    """Replace the file. The new content is on the disk when this returns."""
    draft = path.with_name(f"{path.name}.tmp")
    with draft.open("wb") as file:
        file.write(msgspec.json.encode(record))
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
