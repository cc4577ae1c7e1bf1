"""Errors whose message is written for the user."""


class RefundsError(Exception):
    """The job cannot be done. Commands print the message and exit 2."""


class UnreadableFileError(RefundsError):
    """A file cannot be used at all."""

    def __init__(self, source: str, reason: str) -> None:
        super().__init__(f"{source} cannot be read: {reason}")
        self.source, self.reason = source, reason


class UnknownFormatError(UnreadableFileError):
    """A file is like nothing that we read."""


class NoSuchRowError(RefundsError):
    """What was asked about does not exist."""


class BadInputError(RefundsError, ValueError):
    """A calculator's inputs do not fit together. msgspec reports a `ValueError` with its place in the file."""


class BadValueError(ValueError):
    """One value or event cannot be used. It is rejected, and its neighbours carry on."""


class BadQuestionError(RefundsError, BadValueError):
    """A code, a time or a number that a question cannot use."""
