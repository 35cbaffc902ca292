"""Writes the migration that brings one branch's tables in line with their models.

    .venv/bin/python infra/new_migration.py bidding "Keep each order's reason"

A branch is `runtime`, `gateway` or a trading service, and owns the tables whose names begin with its own.
Read what it writes: it cannot see a rename, and it moves no data.
"""

import re
import subprocess
import sys
import tempfile
from contextlib import closing
from importlib.resources import files
from pathlib import Path
from typing import Any

from alembic import command
from alembic.script import ScriptDirectory
from sqlalchemy import TypeDecorator
from sqlmodel import SQLModel

from fleetbid.runtime.columns import SERIAL
from fleetbid.runtime.database import Database
from fleetbid.runtime.migrations import alembic_config, migrate
from fleetbid_platform.wiring import PACKAGES_WITH_TABLES, load_tables


def render_plain_type(kind: str, item: Any, _: object) -> str | bool:
    """Migrations name only SQLAlchemy's own types, so that they outlive ours."""
    if kind == "type" and item is SERIAL:
        return 'sa.BigInteger().with_variant(sa.Integer(), "sqlite")'
    if kind == "type" and isinstance(item, TypeDecorator):
        return f"sa.{item.impl_instance!r}"
    return False


def main(branch: str, message: str) -> None:
    load_tables()
    config = alembic_config(PACKAGES_WITH_TABLES)
    earlier = sum(script.revision.startswith(branch) for script in ScriptDirectory.from_config(config).walk_revisions())
    folder = (
        files("fleetbid.runtime.migrations") / "versions"
        if branch == "runtime"
        else files(f"fleetbid_{branch}") / "migrations"
    )
    with tempfile.TemporaryDirectory() as home, closing(Database.in_home(Path(home))) as database:
        migrate(database, PACKAGES_WITH_TABLES)
        with database.transaction() as session:
            config.attributes["connection"] = session.connection()
            config.attributes["options"] = {
                "target_metadata": SQLModel.metadata,
                "include_object": lambda item, name, kind, *_: kind != "table" or name.startswith(f"{branch}_"),
                "render_item": render_plain_type,
            }
            script: Any = command.revision(
                config,
                message,
                autogenerate=True,
                head=f"{branch}@head" if earlier else "base",
                branch_label=None if earlier else branch,
                version_path=str(folder),
                rev_id=f"{branch}_{earlier + 1:03}",
            )
    path = Path(script.path)
    path.write_text(re.sub(r" *# ###.*\n", "", path.read_text()))
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
