"""The `wem-refunds` command. Each command imports what it needs when it runs, so that all of them start quickly."""

import os
import sys
import traceback

import typer

from wem_refunds.cli import audit, calculators, demo, files, looking, stream
from wem_refunds.cli.console import COULD_NOT_DO_IT, complain
from wem_refunds.cli.groups import with_groups
from wem_refunds.errors import BadValueError, RefundsError

app = typer.Typer(
    help="Capacity refunds for Western Australia's electricity market. "
    "Exits 0 on success, 1 if input was rejected or tables differ, and 2 if the job could not be done.",
    no_args_is_help=True,
    add_completion=False,
    # Typer's own tracebacks can show local variables, which may hold secrets.
    pretty_exceptions_enable=False,
)
for command in (
    demo.demo,
    files.replay,
    files.validate,
    files.simulate,
    stream.worker,
    stream.publish,
    stream.export,
    stream.rejected,
    stream.backup,
    audit.explain,
    audit.diff,
    looking.serve,
    looking.compare,
    calculators.price,
    calculators.benchmark_price,
    calculators.security,
    calculators.spinning_reserve,
    calculators.vcr,
):
    app.command()(with_groups(command))


def main() -> None:
    try:
        app(prog_name="wem-refunds")
    except (RefundsError, BadValueError) as error:
        complain(str(error))
        sys.exit(COULD_NOT_DO_IT)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except Exception:
        # Python's own exit code would be 1, which here promises that results were written.
        traceback.print_exc()
        sys.exit(COULD_NOT_DO_IT)
