"""Refund factors, eligibility and money for each interval and facility, as arrays.

`grid` has the factors and MW, and `money` the dollars. Both feed the facts to the formulas in `rules/`.
"""
