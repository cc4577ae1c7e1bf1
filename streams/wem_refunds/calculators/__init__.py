"""Stand-alone calculators for the rest of the capacity mechanism, as small pure functions.

They cover the Reserve Capacity Price, the benchmark price, security, spinning reserve and the value of customer
reliability (`vcr`). The refund engine uses none of them.
"""
