"""Compact forms beside the earlier ones. No row is rewritten, so any history takes a moment."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Integer, LargeBinary, Text

revision = "6"
down_revision = "5"


def upgrade() -> None:
    op.add_column("findings", Column("modelled", LargeBinary))
    op.add_column("assessments", Column("provisional", Integer))
    op.create_table(
        "layouts",
        Column("key", LargeBinary, primary_key=True),
        Column("weld", Text, primary_key=True),
        Column("headings", Integer),
        Column("seconds", Double),
        *(Column(name, Integer) for name in ("damage_at", "damage_count", "del_count")),
    )
    op.create_table(
        "packed_spectra",
        Column("turbine", Text, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        Column("body", LargeBinary),
    )
    op.create_table(
        "thinned",
        Column("turbine", Text, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        Column("weld", Text, primary_key=True),
        Column("damage", LargeBinary),
    )
