"""The calculation: events go in, and the result rows that changed come out. Nothing here does I/O.

The folders, in the order in which an event passes through them:

- `store/` merges batches of events into a market's `Facts`, and applies corrections and retractions.
- `intervals/` calculates factors, refunds and rebates for each interval and facility, with the formulas in `rules/`.
  It gets the 4,320- and 1,440-interval windows from `windows.py`.
- `months/` adds the intervals up into participants' monthly statements, under the annual caps.
- `checks/` looks for input that may be wrong, and `market_warnings.py` collects what it finds.

Start at `market.py`, whose `Market` joins these steps and gives the rows of the tables in `tables.py`. After a batch,
`affected_intervals.py` says which days may have changed, and `restate.py` compares their old and new rows.
"""
