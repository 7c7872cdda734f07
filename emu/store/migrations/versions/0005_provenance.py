"""What made a run and how sure its verdict is, and its events in a compact form."""

import sqlalchemy as sa
from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    for kind, names in ((sa.Integer, "revision marginal"), (sa.Text, "profile events_fingerprint")):
        for name in names.split():
            op.add_column("runs", sa.Column(name, kind))
    op.add_column("step_times", sa.Column("events", sa.LargeBinary))
    op.create_table(
        "profiles",
        sa.Column("id", sa.Integer, primary_key=True),
        sa.Column("digest", sa.Text, nullable=False, unique=True),
        sa.Column("toml", sa.Text, nullable=False),
    )
