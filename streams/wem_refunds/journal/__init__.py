"""The format of the journal's entries, and of the metadata that is committed with offsets.

The journal is the product's changelog: the one topic from which all state is restored. Each market's entries are in one
partition, and a result's version is an offset in that partition.
"""
