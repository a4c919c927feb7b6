"""The newest reassessments, for pages that poll. Each holds all of a farm's welds, so is large."""

import json

from sqlalchemy import Connection, func, select

from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.queries import Document

_table = tables.reassessments


def count(connection: Connection) -> int:
    if not tables.stored_columns(connection, _table):
        return 0
    return connection.scalar(select(func.count()).select_from(_table)) or 0


def listing(connection: Connection, limit: int, turbine: str | None) -> Document:
    """With a turbine, only its welds and approximations are given."""
    queries.farm_record(connection, turbine)
    query = select(_table.c.document).order_by(_table.c.number.desc()).limit(limit)
    total = count(connection)
    found = [json.loads(text) for text in connection.scalars(query)] if total else []
    for each in found if turbine is not None else ():
        for key in ("welds", "approximated"):
            each[key] = [entry for entry in each[key] if entry["turbine"] == turbine]
    return {"version": 1, "count": total, "reassessments": found}
