"""Kafka: clients with the settings that gatetrail relies on, its topics, and a local broker."""
