"""Runs all stages together, with state and history in one SQLite file."""

#: The store's format, and its file.
VERSION, DATABASE = 1, "windtwin.sqlite"
