"""Inspections and repairs, and what people have said of alerts."""

from alembic import op
from sqlalchemy import BigInteger, Column, Text

revision = "7"
down_revision = "6"


def upgrade() -> None:
    op.create_table(
        "events",
        *(Column(name, Text, primary_key=True) for name in ("turbine", "key")),
        Column("id", Text),
        Column("entered_at", BigInteger),
        Column("body", Text),
    )
    op.create_table(
        "responses",
        Column("key", Text, primary_key=True),
        *(Column(name, Text) for name in ("turbine", "alert", "kind", "entered_by", "comment")),
        *(Column(name, BigInteger) for name in ("entered_at", "until", "number")),
    )
