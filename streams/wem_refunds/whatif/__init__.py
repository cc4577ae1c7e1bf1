"""The same facts under two sets of rules, or with events added."""
