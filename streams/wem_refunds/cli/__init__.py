"""The entry point of the `wem-refunds` command, which turns errors into messages and exit codes."""

import atexit
import gc
import os
import sys
import traceback

from wem_refunds.cli.app import make_app
from wem_refunds.cli.console import COULD_NOT_DO_IT, complain
from wem_refunds.cli.encoding import use_utf_8
from wem_refunds.errors import BadValueError, RefundsError


def main() -> None:
    use_utf_8()
    # Avoid full garbage collections, which millions of short-lived objects would trigger, as would the exit.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    try:
        make_app(sys.argv[1:3])(prog_name="wem-refunds")
    except (RefundsError, BadValueError) as error:
        complain(str(error))
        sys.exit(COULD_NOT_DO_IT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        # Python's own exit code would be 1, which here promises that results were written.
        traceback.print_exc()
        sys.exit(COULD_NOT_DO_IT)
