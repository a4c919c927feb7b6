"""Runs all stages together, with state and history in one SQLite file."""
