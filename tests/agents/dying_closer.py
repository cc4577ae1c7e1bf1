"""The real `close`, killed just before its commit or just after it, as DIES says."""

import os
import signal

from wem_refunds.agents import closing
from wem_refunds.cli import main


class DyingWriter(closing.Writer):
    def commit(self):
        if os.environ["DIES"] == "after":
            super().commit()
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    closing.Writer = DyingWriter
    main()
