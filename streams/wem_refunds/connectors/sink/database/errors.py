"""The errors that the sink's database can raise."""

from wem_refunds.errors import RefundsError


class DatabaseAwayError(RefundsError):
    """The database did not answer, or aborted a transaction. Trying again may work."""


class LoginError(RefundsError):
    """The server is up, and would not let us in."""


class OtherSinkError(RefundsError):
    """Another sink holds the database's lock, or has written to the database."""


class RunsDifferError(RefundsError):
    """The database holds a run that the source lacks, or gives differently."""
