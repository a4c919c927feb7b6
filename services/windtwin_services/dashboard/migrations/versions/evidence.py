"""The evidence from which every result can be derived again, and the list of reassessments."""

from alembic import op
from sqlalchemy import BigInteger, Column, Integer, LargeBinary, Text

revision = "5"
down_revision = "4"


def upgrade() -> None:
    op.add_column("windows", Column("kept", Integer))
    further = {
        "logged": [Column("kind", Text, primary_key=True), Column("body", LargeBinary)],
        "readings": [Column("body", LargeBinary)],
        "cycles": [
            *(Column(name, Text, primary_key=True) for name in ("weld", "source")),
            Column("edition", Integer, primary_key=True),
            Column("body", LargeBinary),
            Column("booking", Text),
        ],
    }
    for name, columns in further.items():
        keys = (
            Column("turbine", Text, primary_key=True),
            Column("start", BigInteger, primary_key=True),
        )
        op.create_table(name, *keys, *columns)  # type: ignore[misc]
    op.create_table(
        "reassessments",
        Column("number", Integer, primary_key=True, autoincrement=False),
        Column("document", Text),
    )
