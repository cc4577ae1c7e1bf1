"""Errors whose message is written for the user."""


class RefundsError(Exception):
    """The job cannot be done. Commands print the message and exit 2."""


class NoSuchRowError(RefundsError):
    """What was asked about does not exist."""


class BadValueError(ValueError):
    """One value or event cannot be used. It is rejected, and its neighbours carry on."""
