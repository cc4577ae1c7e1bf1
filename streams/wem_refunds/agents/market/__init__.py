"""The market agent: it reads the journal, and publishes the result rows that change.

`stage.py` keeps one `PartitionTask` for each assigned journal partition. A task restores its markets from the journal,
which is its changelog (`restoration.py`). When new entries arrive, the task plans a publication: one update of the
result topics from a version to the next (`next_publication.py`, `publication.py`). The task then sends the changed rows
and a checkpoint (`delivery.py`, `result_writer.py`).
"""
