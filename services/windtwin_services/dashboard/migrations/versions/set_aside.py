"""Records that a stage has failed on, until an operator retries or drops them."""

from alembic import op
from sqlalchemy import Column, Integer, LargeBinary, Text

revision = "4"
down_revision = "3"


def upgrade() -> None:
    op.create_table(
        "set_aside",
        Column("key", Text, primary_key=True),
        *(Column(name, Text) for name in ("stage", "topic")),
        Column("body", LargeBinary),
        Column("retry", Integer),
    )
    op.create_index("alerts_by_kind", "alerts", ["kind"])
