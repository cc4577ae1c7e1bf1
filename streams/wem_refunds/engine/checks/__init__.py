"""The checks of a market's facts and results that lead to warnings.

Each check yields `WarningCause` objects, which some function and attribute names call "doubts".
`engine.market_warnings` runs the checks and adds up the causes, and `warning_messages` words them. Like result
rows, warnings never depend on how the facts were batched.
"""
