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
from importlib import import_module
from importlib.resources import files
from pathlib import Path
from typing import Any

from alembic import command
from alembic.operations.ops import AddColumnOp, CreateIndexOp, ModifyTableOps
from alembic.script import ScriptDirectory
from sqlalchemy import TypeDecorator

from fleetbid.runtime.columns import SERIAL
from fleetbid.runtime.database import Database
from fleetbid.runtime.migrations import alembic_config, migrate
from fleetbid_platform.wiring import PACKAGES_WITH_TABLES, services


def load_tables() -> None:
    """Makes every table's model known to SQLModel."""
    services()
    import_module("fleetbid.runtime.access")
    import_module("fleetbid.runtime.jobs")
    for package in PACKAGES_WITH_TABLES:
        import_module(f"{package}.store")


def render_plain_type(kind: str, item: Any, _: object) -> str | bool:
    """Migrations name only SQLAlchemy's own types, so that they outlive ours."""
    if kind == "type" and item is SERIAL:
        return 'sa.BigInteger().with_variant(sa.Integer(), "sqlite")'
    if kind == "type" and isinstance(item, TypeDecorator):
        return f"sa.{item.impl_instance!r}"
    return False


def unbatch_additions(_context: object, _revision: object, scripts: Any) -> None:
    """SQLite needs a batch to alter or drop, but none to add a column or an index."""
    upgrade = scripts[0].upgrade_ops
    steps: list[Any] = []
    for step in upgrade.ops:
        adds = isinstance(step, ModifyTableOps) and all(isinstance(op, AddColumnOp | CreateIndexOp) for op in step.ops)
        steps += step.ops if adds else [step]
    upgrade.ops = steps


def shorten(source: str) -> str:
    """Leaves out Alembic's comments, the defaults, and the names that the naming convention gives."""
    source = re.sub(r" *# ###.*\n|, schema=None|, unique=False|, name=op\.f\('\w+'\)", "", source)
    source = re.sub(r"(sa\.Column\(.*), nullable=True", r"\1", source)
    source = re.sub(r"op\.create_index\(op\.f\('\w+'\)", "op.create_index(None", source)
    return re.sub(r"op\.create_table\(.*?\n    \)", lambda table: _mark_primary_key(table[0]), source, flags=re.DOTALL)


def _mark_primary_key(table: str) -> str:
    """On its columns, unless it has them in another order than the table."""
    key = re.search(r" *sa\.PrimaryKeyConstraint\((.*)\),?\n", table)
    names = key[1].split(", ") if key else []
    if not key or names != [name for name in re.findall(r"sa\.Column\(('\w+')", table) if name in names]:
        return table
    marked = re.sub(rf"(sa\.Column\((?:{'|'.join(names)}).*)nullable=False", r"\1primary_key=True", table)
    return marked.replace(key[0], "")


def main(branch: str, message: str) -> None:
    load_tables()
    config = alembic_config(PACKAGES_WITH_TABLES)
    heads = dict(head.rsplit("_", 1) for head in ScriptDirectory.from_config(config).get_heads())
    earlier = int(heads.get(branch, 0))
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
                "render_as_batch": True,
                "process_revision_directives": unbatch_additions,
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
    path.write_text(shorten(path.read_text()))
    subprocess.run([sys.executable, "-m", "ruff", "format", "--quiet", path], check=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
