"""Opening run databases, without ever creating or changing a file by mistake."""

import os
import sqlite3
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from sqlalchemy import Connection, NullPool, create_engine, event
from sqlalchemy.exc import DBAPIError

from emu.errors import EmuError, InputError
from emu.store.schema import APPLICATION_ID, REVISION, metadata

Location = str | os.PathLike[str]
BUSY_SECONDS = 120


@contextmanager
def reading(database: Location) -> Iterator[Connection]:
    """Open an existing database so that it cannot be written."""
    path = Path(database)
    if not _holds_runs(path):
        raise InputError(
            f"there is no run database at {path}; make one with 'emu run', or name one with --db"
        )
    real = path.resolve()
    # Only a writable handle can tidy away SQLite's side files, and a read-only folder can take none.
    if os.access(real, os.W_OK) and os.access(real.parent, os.W_OK):
        _unlock_side_files(real)
        mode = "mode=rw"
    else:
        pending = any(side.exists() and side.stat().st_size for side in _side_files(real, "wal", "journal"))
        mode = "mode=ro" if pending else "immutable=1"
    with _connect(path, mode, "BEGIN") as connection:
        if _needs_upgrade(connection, path):
            _show_as_current(connection)
        driver(connection).execute("PRAGMA query_only = ON")
        yield connection


@contextmanager
def writing(database: Location) -> Iterator[Connection]:
    """Open a database, creating or upgrading it. Each transaction takes the write lock as it begins."""
    path = Path(database)
    if not path.absolute().parent.is_dir():
        raise InputError(f"cannot create {path}: its folder does not exist; create it, or change --db")
    if _holds_runs(path):
        if not os.access(path, os.W_OK):
            raise InputError(f"{path} is read-only; allow writing, or name another file with --db")
        _unlock_side_files(path.resolve())
    with _connect(path, "mode=rwc", "BEGIN IMMEDIATE") as connection:
        with connection.begin():
            if _needs_upgrade(connection, path):
                _upgrade(connection)
        _use_write_ahead_log(driver(connection))
        driver(connection).execute("PRAGMA foreign_keys = ON")
        yield connection


def driver(connection: Connection) -> sqlite3.Connection:
    raw = connection.connection.driver_connection
    assert isinstance(raw, sqlite3.Connection)
    return raw


def _side_files(path: Path, *kinds: str) -> list[Path]:
    return [path.with_name(f"{path.name}-{kind}") for kind in kinds]


def _unlock_side_files(path: Path) -> None:
    """They take the permissions of the database, and keep them when it is made writable again."""
    for side in _side_files(path, "shm", "wal"):
        with suppress(OSError):
            if not os.access(side, os.W_OK):
                side.chmod(path.stat().st_mode)


def _uri(path: Path, mode: str) -> str:
    return f"{path.absolute().as_uri()}?{mode}"


def _holds_runs(path: Path) -> bool:
    """Return False for a missing or empty file, and refuse one that is not ours. Touches nothing."""
    if not path.exists() or (path.is_file() and path.stat().st_size == 0):
        return False
    try:
        with closing(sqlite3.connect(_uri(path, "immutable=1"), uri=True)) as peek:
            # Lets SQLite read a header that a concurrent writer has put ahead of the file's length.
            peek.execute("PRAGMA writable_schema = ON")
            ours = peek.execute("PRAGMA application_id").fetchone()[0] == APPLICATION_ID
    except sqlite3.Error as error:
        raise InputError(f"{path} is no run database ({error}); name another file with --db") from None
    if not ours:
        raise InputError(f"{path} is an SQLite file of some other program; name another file with --db")
    return True


@contextmanager
def _connect(path: Path, mode: str, begin: str) -> Iterator[Connection]:
    engine = create_engine(
        "sqlite://",
        creator=lambda: sqlite3.connect(_uri(path, mode), BUSY_SECONDS, isolation_level=None, uri=True),
        poolclass=NullPool,
    )
    event.listen(engine, "begin", lambda connection: connection.exec_driver_sql(begin))
    try:
        with engine.connect() as connection:
            yield connection
    except (DBAPIError, sqlite3.Error) as error:
        raise EmuError(
            f"cannot use {path}: {getattr(error, 'orig', error)}. Stored runs are kept; "
            "check the disk's free space and the file's permissions, then repeat the command"
        ) from None


def _needs_upgrade(connection: Connection, path: Path) -> bool:
    if not connection.exec_driver_sql("SELECT 1 FROM sqlite_master WHERE name = 'alembic_version'").first():
        return True
    revision = str(connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar())
    if revision > REVISION:
        raise InputError(f"{path} has format {revision!r}, newer than this emu's {REVISION!r}; upgrade emu")
    return revision != REVISION


def _show_as_current(connection: Connection) -> None:
    """Let an older file be read unchanged, through temporary views with nulls for what it lacks.

    That is right as long as migrations only add tables, and columns that may be null. One that revises a view
    keeps it in an SQL file, and the newest definition wins.
    """
    raw = driver(connection)
    for table in metadata.tables.values():
        present = {row[1] for row in raw.execute(f"PRAGMA main.table_info({table.name})")}
        if missing := [f"NULL AS {column.name}" for column in table.columns if column.name not in present]:
            rows = (
                f"*, {', '.join(missing)} FROM main.{table.name}"
                if present
                else f"{', '.join(missing)} WHERE 0"
            )
            raw.execute(f"CREATE TEMP VIEW {table.name} AS SELECT {rows}")
    stored = [sql for (sql,) in raw.execute("SELECT sql FROM main.sqlite_master WHERE type = 'view'")]
    revised = sorted(Path(__file__).with_name("migrations").glob("versions/*.sql"), reverse=True)
    for definition in [file.read_text(encoding="utf-8") for file in revised] + stored:
        raw.execute(definition.replace("CREATE VIEW", "CREATE TEMP VIEW IF NOT EXISTS", 1))


def _upgrade(connection: Connection) -> None:
    from alembic import command, config  # Slow to import, and seldom needed.

    settings = config.Config(attributes={"connection": connection})
    settings.set_main_option(
        "script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%")
    )
    connection.exec_driver_sql(f"PRAGMA application_id = {APPLICATION_ID}")
    command.upgrade(settings, "head")


def _use_write_ahead_log(raw: sqlite3.Connection) -> None:
    """Let readers and a writer work side by side. SQLite does not itself wait for the lock to switch."""
    give_up = time.monotonic() + BUSY_SECONDS
    while True:
        try:
            raw.execute("PRAGMA journal_mode = WAL")
            raw.execute("PRAGMA synchronous = NORMAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode != sqlite3.SQLITE_BUSY or time.monotonic() > give_up:
                raise
            time.sleep(0.05)
