"""A command run in the test's own process, which is much quicker than starting one."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from typing import NamedTuple
from unittest.mock import patch

from tests.support import environment
from wem_refunds.cli import main


class Done(NamedTuple):
    code: int
    stdout: str
    stderr: str

    def json(self):
        return json.loads(self.stdout)


def call(*arguments):
    out, errors, code = io.StringIO(), io.StringIO(), 0
    with (
        patch("sys.argv", ["wem-refunds", *map(str, arguments)]),
        patch.dict("os.environ", environment(), clear=True),
        redirect_stdout(out),
        redirect_stderr(errors),
    ):
        try:
            main()
        except SystemExit as stop:
            code = stop.code
    assert "Traceback" not in errors.getvalue(), errors.getvalue()
    return Done(code, out.getvalue(), errors.getvalue())
