"""The facts that stand in a market, held by Trading Day, and the rules for which statement of a fact stands."""
