"""Errors whose message is written for the user."""


class RefundsError(Exception):
    """The job cannot be done. Commands print the message and exit 2."""


class UnreadableFileError(RefundsError):
    """A file cannot be used at all."""

    def __init__(self, source: str, reason: str) -> None:
        super().__init__(f"{source} cannot be read: {reason}")
        self.source, self.reason = source, reason


class UnknownFormatError(UnreadableFileError):
    """A file is in none of the formats that can be read."""


class NoSuchRowError(RefundsError):
    """What was asked about does not exist."""


class BadInputError(RefundsError, ValueError):
    """A calculator's inputs do not fit together. msgspec reports a `ValueError` with its place in the file."""


class BadValueError(ValueError):
    """One value or event cannot be used. It is rejected, and the rest of the input is still read."""


class BadQuestionError(RefundsError, BadValueError):
    """A query, such as to `explain`, gives a code, a time or a number that cannot be used."""
