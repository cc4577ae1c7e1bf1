"""A seeded fault run on Apache Kafka, and the audit of what it published."""
