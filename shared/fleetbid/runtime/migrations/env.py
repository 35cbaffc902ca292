"""Alembic runs this, inside the caller's transaction."""

from alembic import context

from fleetbid.runtime.columns import METADATA

given = context.config.attributes
context.configure(given["connection"], target_metadata=METADATA, **given.get("options", {}))
context.run_migrations()
