"""The DEL of each modelled window. Older rows have none."""

from alembic import op
from sqlalchemy import Column, LargeBinary

revision = "3"
down_revision = "2"


def upgrade() -> None:
    op.add_column("modelled", Column("del_mpa", LargeBinary))
