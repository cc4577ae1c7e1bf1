"""Each measure adds its figures to the table. The extras run only when they are named."""

from benchmarks.measures import extras, files, history, streaming

USUAL = {
    own.__name__: own
    for own in (files.replay, streaming.backlog, streaming.latency, streaming.join, history.ten_years, files.today)
}
EXTRAS = {
    own.__name__: own
    for own in (extras.python_peers, extras.small_entries, extras.workers, extras.sink, files.outages, files.scaling)
}
