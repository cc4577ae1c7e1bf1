"""Give freed memory back to the operating system."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_freed_memory() -> None:
    """Ask glibc to release the gaps that short-lived arrays leave between long-lived facts. It keeps them otherwise."""
    if _trim:
        _trim(ctypes.c_size_t(0))
