"""What can be wrong with a database, or with what it holds."""

from wem_refunds.errors import RefundsError


class DatabaseAwayError(RefundsError):
    """It did not answer, or gave up a transaction. Trying again may work."""


class LoginError(RefundsError):
    """The server is up, and would not let us in."""


class OtherSinkError(RefundsError):
    """Another sink has the database."""


class RunsDifferError(RefundsError):
    """The database holds a run that the source lacks, or gives differently."""
