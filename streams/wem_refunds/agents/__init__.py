"""Everything that talks to Kafka: the Faust app, its agents, and the clients behind the commands."""
