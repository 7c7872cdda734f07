"""The physical network: the use of its ports, its part in the critical path, and where faults strike it."""

import sqlalchemy as sa
from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for kind, names in (
        (sa.Text, "transport bottleneck"),
        (sa.Integer, "host_ns switch_ns bottleneck_queue packets_dropped"),
        (sa.Float, "bottleneck_use"),
    ):
        for name in names.split():
            op.add_column("runs", sa.Column(name, kind))
    op.add_column("faults", sa.Column("place", sa.Text))
    op.create_table(
        "ports",
        sa.Column("run_id", sa.Integer, sa.ForeignKey("runs.id", ondelete="CASCADE"), primary_key=True),
        *(sa.Column(name, sa.Integer, primary_key=True) for name in ("node", "peer")),
        *(sa.Column(name, sa.Text, nullable=False) for name in ("name", "peer_name")),
        *(sa.Column(name, sa.Integer, nullable=False) for name in ("packets", "x2_bytes", "other_bytes")),
        sa.Column("use", sa.Float, nullable=False),
        *(
            sa.Column(name, sa.Integer, nullable=False)
            for name in ("longest_queue", "waiting_ns", "drops", "lost")
        ),
        sqlite_with_rowid=False,
    )
