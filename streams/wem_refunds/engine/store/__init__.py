"""Store a market's input by Trading Day, and decide which event wins when several give the same fact.

A fact is one thing that can be corrected, such as a facility's reading in one interval. In this folder a "statement" is
an event that states a fact, never a participant's monthly statement. A fact "stands" if its winning event is not a
retraction.

Events arrive as a `Batch`. `stated` keeps each source's latest event for each fact. `resolution` adds the facts from
`derive/` and chooses between sources, which gives the `Facts`. Per-interval facts are held as integer arrays
(`series`), and all others as JSON (`documents`).
"""
