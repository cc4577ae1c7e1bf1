"""The real `close` command, with a fault at its commit.

With DIES=before or DIES=after, the process is killed on that side of the commit. With DIES=never, the commit succeeds
but reports a failure.
"""

import os
import signal

from wem_refunds.admin import close
from wem_refunds.cli import main


class DyingWriter(close.TransactionalProducer):
    def commit(self):
        if os.environ["DIES"] != "before":
            super().commit()
        if os.environ["DIES"] == "never":
            raise close.BrokerAwayError("the answer was lost")
        os.kill(os.getpid(), signal.SIGKILL)


if __name__ == "__main__":
    close.TransactionalProducer = DyingWriter
    main()
