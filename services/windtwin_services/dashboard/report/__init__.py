"""The assessment as one HTML file."""

from sqlalchemy import Connection


def report(connection: Connection) -> str:
    raise NotImplementedError
