"""Monthly totals, the annual caps, participants' monthly statements and settlement amounts.

The order is `totals`, then `statements`, then `settlement`. In this folder a statement is always a participant's
monthly statement.
"""
