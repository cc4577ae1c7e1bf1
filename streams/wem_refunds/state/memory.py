"""Giving freed memory back to the system."""

import ctypes

_trim = getattr(ctypes.CDLL(None), "malloc_trim", None)


def release_freed_memory() -> None:
    """Long-lived facts lie among short-lived arrays, and glibc keeps the holes between them unless it is asked."""
    if _trim:
        _trim(ctypes.c_size_t(0))
