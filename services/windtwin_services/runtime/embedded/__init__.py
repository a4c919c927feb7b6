"""Runs all stages together, with state and history in one SQLite file."""

#: The store's format, and its file.
VERSION, DATABASE = 1, "windtwin.sqlite"
#: A backup that holds results in transit, until it is continued. Format 1 would lose them.
IN_TRANSIT_VERSION = 2
