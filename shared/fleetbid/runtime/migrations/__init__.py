"""Brings the tables up to date. The runtime and each service have an Alembic branch of their own."""

from collections.abc import Iterable
from importlib.resources import files

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
from alembic.script import ScriptDirectory

from fleetbid.errors import InputError
from fleetbid.runtime.database import Database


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
    """All steps or none."""
    config = alembic_config(packages)
    known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
    with database.transaction() as session:
        connection = config.attributes["connection"] = session.connection()
        if unknown := set(MigrationContext.configure(connection).get_current_heads()) - known:
            raise InputError(f"the database was written by a later fleetbid (it has {min(unknown)}); upgrade fleetbid")
        command.upgrade(config, "heads")
