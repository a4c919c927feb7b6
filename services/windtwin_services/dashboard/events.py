"""The record of the inspections and repairs that have been entered, corrected and withdrawn."""

import json

from sqlalchemy import Connection

from windtwin.twin.history import Document
from windtwin_services.dashboard import queries, tables
from windtwin_services.dashboard.status import legible


@legible()
def entered(connection: Connection, turbine: str | None = None) -> list[Document]:
    """As messages of the topic `events`, each with its `summary`, oldest first."""
    if (query := tables.select_all(connection, tables.events)) is None:
        return []
    query = query if turbine is None else query.where(tables.events.c.turbine == turbine)
    rows = sorted(connection.execute(query), key=lambda row: (row.entered_at, row.key))
    return [json.loads(row.body) | {"turbine": row.turbine} for row in rows]


def listing(connection: Connection, turbine: str | None = None) -> Document:
    """Newest first, each with its `state` and with who has `replaced` it."""
    queries.farm_record(connection, turbine)
    events, following = [], dict[tuple[str, str], Document]()
    for event in reversed(entered(connection, turbine)):
        later = following.get(key := (event["turbine"], event["id"]))
        state = "withdrawn" if later and later["type"] == "withdrawal" else "corrected"
        by = later and {
            name: later.get(name, "") for name in ("entered_by", "entered_at", "reason")
        }
        events.append(event | {"state": state if later else "stands", "replaced": by})
        following[key] = event
    return {"version": 1, "events": events}
