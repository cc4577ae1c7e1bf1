"""What commands ask of a Kafka cluster: back up, close a month, repair the journal, and publish rows again."""
