"""Administration of a live market on Kafka: back up, close a month, repair the journal, and republish rows."""
