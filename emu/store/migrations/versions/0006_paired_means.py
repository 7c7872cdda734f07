"""In `point_summary`, a mean and that of its baseline are over the same drops."""

from pathlib import Path

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    op.execute("DROP VIEW point_summary")
    op.execute(Path(__file__).with_suffix(".sql").read_text(encoding="utf-8"))
