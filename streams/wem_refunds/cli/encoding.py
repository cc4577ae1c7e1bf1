"""Makes arguments, file names and output work under a locale that is not UTF-8."""

import io
import os
import sys


def use_utf_8() -> None:
    """Under an ASCII locale, Python garbles arguments and file names too, and only its UTF-8 mode fixes them all."""
    owns_the_process = bool(sys.executable) and sys.stdout is sys.__stdout__
    if sys.getfilesystemencoding() == "ascii" and owns_the_process and "utf8" not in sys._xoptions:
        os.execv(sys.executable, [sys.executable, "-X", "utf8", *sys.orig_argv[1:]])
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A terminal with a code page of its own keeps it, and shows the rest as escapes.
        sys.stdout.reconfigure(errors="backslashreplace")
