"""With cached positions a takeover skips old checkpoints, and still finds the same latest checkpoints."""

from tests.agents import mishaps
from wem_refunds.results import checkpoint_positions
from wem_refunds.results.checkpoint_positions import CheckpointPositions
from wem_refunds.results.checkpoints import decode_checkpoint, highest, read_checkpoints
from wem_refunds.topics import CHECKPOINTS, TopicShape, ensure_topics


def test_a_takeover_finds_what_reading_every_checkpoint_would(cluster, monkeypatch):
    ensure_topics(cluster.connection, [CHECKPOINTS], TopicShape(2))
    positions, decoded = CheckpointPositions(cluster.connection), []
    monkeypatch.setattr(
        checkpoint_positions, "decode_checkpoint", lambda *args: decoded.append(args) or decode_checkpoint(*args)
    )

    def put(market, versions, partition=0):
        rest = {"market": market, "offsets": {}, "time": "", "rules": "", "held": []}
        mishaps.put(cluster, CHECKPOINTS, [(market, rest | {"version": own}) for own in versions], partition)

    def messages_read():
        decoded.clear()
        everything = highest(read_checkpoints(cluster.connection, 2))
        everything.pop("OTHER", None)
        assert positions.highest(lambda market: market != "OTHER", 2, {}, lambda: None) == everything != {}
        return len(decoded)

    put("OTHER", range(30), partition=1)
    put("WEM", range(50))
    list(positions.read_on(2))
    assert messages_read() == 1

    mishaps.put(cluster, CHECKPOINTS, [("WEM", b"not ours")])
    put("NEW", [51])
    put("WEM", [52], partition=1)
    assert messages_read() == 4

    mishaps.recreate(cluster, CHECKPOINTS, 2)
    put("WEM", [3])
    put("OTHER", range(60))
    messages_read()
