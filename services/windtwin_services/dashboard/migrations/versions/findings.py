"""Each window's operation and tracked frequency. Windows from before have no row."""

from alembic import op
from sqlalchemy import BigInteger, Column, Double, Text

revision = "2"
down_revision = "1"


def upgrade() -> None:
    op.create_table(
        "findings",
        Column("turbine", Text, primary_key=True),
        Column("start", BigInteger, primary_key=True),
        *(Column(name, Text) for name in ("operation", "sensed_by", "axis")),
        Column("frequency_hz", Double),
    )
