"""The Faust app and its two agents, which a worker process runs.

feed topics -> intake agent -> journal topic -> market agent -> result topics and checkpoints

`worker.py` starts both agents. Each agent runs a `Stage` (`stage.py`), which is its consume-process-produce loop. When
partitions are assigned, a stage fences their previous producer, restores its state, and only then consumes. Output
commits with its input offsets in one transaction: for the order, see `IntakeStage._commit` and
`PartitionTask._publish`.
"""
