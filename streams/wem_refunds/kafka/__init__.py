"""Kafka clients, transactions, offsets and consumer groups. Nothing here knows about refunds."""
