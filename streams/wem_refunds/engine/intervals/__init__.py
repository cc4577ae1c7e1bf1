"""Refund factors, eligibility and money for each interval and facility, as arrays."""
