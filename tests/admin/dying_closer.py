"""The real `close`, which DIES just "before" its commit or "after" it, or "never" but is told that it failed."""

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
