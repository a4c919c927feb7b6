"""Each window's operation and tracked frequency, and alerts' evidence. Older rows have none."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Text, text

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "findings",
        Column("turbine", Text, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        *(Column(name, Text) for name in ("operation", "sensed_by", "axis")),
        *(Column(name, Double) for name in ("frequency_hz", "stopped")),
    )
    tracked = text("frequency_hz IS NOT NULL")
    op.create_index(
        "findings_tracked",
        "findings",
        ["turbine", "start"],
        sqlite_where=tracked,
        postgresql_where=tracked,
    )
    for column in (Column("since", BigInteger), Column("evidence", Text), Column("action", Text)):
        op.add_column("alerts", column)
    op.create_index("alerts_by_time", "alerts", ["time"])
