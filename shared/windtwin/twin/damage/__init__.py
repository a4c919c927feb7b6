"""Counts measured damage and gathers observations into windows."""
