"""Checks of arguments that several of the library's functions take."""

from wem_refunds.errors import BadInputError, BadValueError
from wem_refunds.events import clean_code


def market_code(market: object) -> str:
    if not isinstance(market, str):
        raise BadInputError(f"market must be a code, such as 'WEM', not {market!r}")
    try:
        return clean_code(market)
    except BadValueError as error:
        raise BadInputError(f"market: {error}") from None
