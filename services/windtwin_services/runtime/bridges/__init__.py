"""Long-running ways in: from a folder or from MQTT, to Kafka or to a served twin."""
