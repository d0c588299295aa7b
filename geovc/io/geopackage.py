"""A GeoPackage as the SQLite database that it is. Errors come out as OSError."""

import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

DESCRIPTION = "Written by geovc"

_LOCK_TIMEOUT = 2.0  # seconds to wait for another program's lock
_NOT_A_DATABASE = (sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_CORRUPT)
_STYLE_TABLE = """CREATE TABLE IF NOT EXISTS layer_styles (
    id INTEGER PRIMARY KEY AUTOINCREMENT NOT NULL, f_table_catalog TEXT(256), f_table_schema TEXT(256),
    f_table_name TEXT(256), f_geometry_column TEXT(256), styleName TEXT(30), styleQML TEXT, styleSLD TEXT,
    useAsDefault BOOLEAN, description TEXT, owner TEXT(30), ui TEXT(30), update_time DATETIME)"""
#: Columns by which a layer with no description is recognised as geovc's.
_SIGNATURES = ({"row", "fitted", "residual"}, {"shadow_price", "shadow_price_se"}, {"row", "prediction"})


@contextmanager
def _opened(file: Path) -> Iterator[sqlite3.Connection]:
    try:
        with closing(sqlite3.connect(file, timeout=_LOCK_TIMEOUT)) as database, database:
            yield database
    except sqlite3.Error as error:
        raise OSError(f"{file.name}: {error}") from error


def is_database(file: Path) -> bool:
    """Whether it is a sound GeoPackage. One that is locked is an error, and not a file to be written over."""
    if not file.is_file():
        return False
    try:
        with _opened(file) as database:
            return bool(database.execute("SELECT 1 FROM sqlite_master WHERE name = 'gpkg_contents'").fetchone())
    except OSError as error:
        cause = error.__cause__
        if isinstance(cause, sqlite3.DatabaseError) and cause.sqlite_errorcode in _NOT_A_DATABASE:
            return False
        raise OSError(f"{error}; close it in QGIS or any other program") from error


def copy(source: Path, target: Path) -> None:
    """Copy a database in one transaction, with any edits that are still in the source's write-ahead log."""

    def give_up_if_busy(status: int, *_: int) -> None:
        if status in (sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED):
            raise sqlite3.OperationalError("it is locked")

    with _opened(source) as origin, _opened(target) as destination:
        origin.backup(destination, progress=give_up_if_busy)


def state(file: Path) -> list[tuple[int, int]]:
    """The size and modification time of the file and its log, which change when any program writes to it."""
    parts = [part.stat() for part in (file, Path(f"{file}-wal")) if part.exists()]
    return [(part.st_size, part.st_mtime_ns) for part in parts if part.st_size]


def free_name(file: Path, wanted: str) -> str:
    """A layer name that is not taken, or is taken only by earlier results."""
    with _opened(file) as database:
        tables = {name.lower(): name for (name,) in database.execute("SELECT name FROM sqlite_master")}
        ours = database.execute("SELECT lower(table_name) FROM gpkg_contents WHERE description = ?", [DESCRIPTION])
        results = {name for (name,) in ours}
        for name in (wanted, f"{wanted}_geovc", *(f"{wanted}_geovc_{number}" for number in range(2, len(tables) + 3))):
            columns = {column for (column,) in database.execute("SELECT name FROM pragma_table_info(?)", [name])}
            has_estimates = "row" in columns and any({f"{one}_se", f"{one}_p"} <= columns for one in columns)
            is_ours = name.lower() in results or has_estimates or any(marks <= columns for marks in _SIGNATURES)
            if name.lower() not in tables or is_ours:
                break
    return tables.get(name.lower(), name)


def default_style(file: Path, layer: str) -> str | None:
    with _opened(file) as database:
        if not database.execute("SELECT 1 FROM sqlite_master WHERE name = 'layer_styles'").fetchone():
            return None
        query = "SELECT styleQML FROM layer_styles WHERE f_table_name = ? AND useAsDefault"
        return next((style for (style,) in database.execute(query, [layer])), None)


def store_styles(file: Path, layer: str, styles: Mapping[str, str]) -> None:
    """Replace a layer's styles; the first is its default. QGIS wants an empty schema, not NULL."""
    with _opened(file) as database:
        query = "SELECT column_name FROM gpkg_geometry_columns WHERE table_name = ?"
        (geometry,) = database.execute(query, [layer]).fetchone()
        database.execute(_STYLE_TABLE)
        database.execute(
            "INSERT OR IGNORE INTO gpkg_contents (table_name, data_type, identifier) "
            "VALUES ('layer_styles', 'attributes', 'layer_styles')"
        )
        database.execute("DELETE FROM layer_styles WHERE f_table_name = ?", [layer])
        database.executemany(
            "INSERT INTO layer_styles (f_table_catalog, f_table_schema, f_table_name, f_geometry_column, "
            "styleName, styleQML, useAsDefault) VALUES ('', '', ?, ?, ?, ?, ?)",
            [(layer, geometry, name, style, position == 0) for position, (name, style) in enumerate(styles.items())],
        )
