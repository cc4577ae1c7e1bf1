"""The Market Rules as pure functions, and their dated parameters. Each formula is stated once, here.

In the order of the calculation: `factors` (the refund factor), `eligibility` (for rebates), `refunds` (one interval's
money), `caps` (a month's money) and `settlement`. `reformed` has what changed in October 2023. The constants are in
`parameters.toml`, and `regimes/` has the named rule sets that override them.

A name ends in its unit: `_w` is watts and `_wh` is watt-hours. An interval is half an hour, so `2 * energy_wh` is its
average power in watts.
"""
