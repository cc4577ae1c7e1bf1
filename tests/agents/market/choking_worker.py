"""The real worker, with an engine that cannot settle a month for a market that has a facility POISON."""

from wem_refunds.cli import main
from wem_refunds.engine.market import Market

month_rows = Market.month_rows


def choking(market, months):
    if "POISON" in market.facts.register.facility_numbers:
        raise ZeroDivisionError("a bug")
    return month_rows(market, months)


if __name__ == "__main__":
    Market.month_rows = choking
    main()
