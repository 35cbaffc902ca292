"""Brings the tables up to date. The runtime and each service have an Alembic branch of their own."""

from collections.abc import Iterable, Sequence
from importlib.resources import files

from alembic import command, op
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from fleetbid.errors import InputError
from fleetbid.runtime.database import Database, lock

_SECONDS_TO_WAIT_FOR_A_TABLE = 3


def alembic_config(packages: Iterable[str]) -> Config:
    """`packages` names the services, each with a `migrations` folder."""
    home = files(__name__)
    folders = [home / "versions", *(files(package) / "migrations" for package in packages)]
    config = Config()
    config.set_main_option("script_location", str(home).replace("%", "%%"))
    config.set_main_option("path_separator", "newline")
    config.set_main_option("version_locations", "\n".join(map(str, folders)).replace("%", "%%"))
    return config


def migrate(database: Database, packages: Iterable[str]) -> None:
    """All steps or none. Beside running services it gives up rather than make them queue behind it for long."""
    config = alembic_config(packages)
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.transaction() as session:
        lock(session, "migrations")
        connection = config.attributes["connection"] = session.connection()
        if connection.dialect.name == "postgresql":
            connection.exec_driver_sql(f"SET LOCAL lock_timeout = '{_SECONDS_TO_WAIT_FOR_A_TABLE}s'")
        if unknown := set(MigrationContext.configure(connection).get_current_heads()) - known:
            raise InputError(f"the database was written by a later fleetbid (it has {min(unknown)}); upgrade fleetbid")
        command.upgrade(config, "heads")


def require_migrated(database: Database, packages: Iterable[str]) -> None:
    """A later release's tables pass: its migrations only add, so replicas can be replaced one by one."""
    with database.reading() as session:
        applied = MigrationContext.configure(session.connection()).get_current_heads()
    # A revision is named for its branch and numbered, as in bidding_003.
    latest = dict(revision.rsplit("_", 1) for revision in applied)
    for revision in ScriptDirectory.from_config(alembic_config(packages)).get_heads():
        branch, number = revision.rsplit("_", 1)
        if latest.get(branch, "") < number:
            raise InputError(f"the database lacks the migration {revision}; run fleetbid migrate")


def make_append_only(branch: str, what: str, tables: Sequence[str]) -> None:
    """For a migration, once in its branch. Released migrations call it, so the triggers must stay as they are."""
    message = f"'{what} is only appended to'"
    if op.get_bind().dialect.name == "sqlite":
        for table in tables:
            for change in ("UPDATE", "DELETE"):
                op.execute(
                    f"CREATE TRIGGER {table}_no_{change.lower()} BEFORE {change} ON {table} "
                    f"BEGIN SELECT RAISE(ABORT, {message}); END"
                )
        return
    op.execute(
        f"CREATE FUNCTION {branch}_refuse_change() RETURNS trigger LANGUAGE plpgsql "
        f"AS $$ BEGIN RAISE EXCEPTION {message}; END $$"
    )
    for table in tables:
        op.execute(
            f"CREATE TRIGGER {table}_no_change BEFORE UPDATE OR DELETE OR TRUNCATE ON {table} "
            f"FOR EACH STATEMENT EXECUTE FUNCTION {branch}_refuse_change()"
        )
