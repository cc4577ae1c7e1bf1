"""What can happen to snapshots' files. Each harm gives how many files it was done to."""

import os
from contextlib import suppress


def files_in(state_dirs):
    return sorted(path for folder in state_dirs for path in folder.glob("*/*"))


def _to_each(harm):
    def inflict(paths, rng):
        done = 0
        for path in paths:
            # A worker may have replaced it meanwhile.
            with suppress(FileNotFoundError):
                if size := path.stat().st_size:
                    harm(path, size, rng)
                    done += 1
        return done

    return inflict


def _flip(path, size, rng):
    """One bit in every few hundred bytes, so that pages in use are among them."""
    with path.open("r+b") as file:
        for offset in range(rng.randrange(min(size, 300)), size, 300):
            if byte := os.pread(file.fileno(), 1, offset):
                os.pwrite(file.fileno(), bytes([byte[0] ^ 1 << rng.randrange(8)]), offset)


def _only_packs(harm):
    return lambda paths, rng: harm([path for path in paths if path.suffix == ".days"], rng)


_delete = _to_each(lambda path, size, rng: path.unlink())
HARMS = {
    "delete": _delete,
    "delete the days of": _only_packs(_delete),
    "cut short": _to_each(lambda path, size, rng: os.truncate(path, rng.randrange(size))),
    "flip bytes in": _to_each(_flip),
    "flip bytes in the days of": _only_packs(_to_each(_flip)),
}
