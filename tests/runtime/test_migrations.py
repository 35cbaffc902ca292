import pytest
from alembic.autogenerate import compare_metadata
from alembic.runtime.migration import MigrationContext
from sqlalchemy import text
from sqlmodel import SQLModel

from fleetbid.errors import InputError
from fleetbid.runtime.migrations import migrate
from fleetbid_platform.wiring import PACKAGES_WITH_TABLES
from infra.new_migration import load_tables


def test_the_migrations_build_exactly_the_models_tables(platform):
    load_tables()
    with platform.database.reading() as session:
        assert compare_metadata(MigrationContext.configure(session.connection()), SQLModel.metadata) == []


def test_a_database_from_a_later_release_is_refused(platform):
    with platform.database.transaction() as session:
        session.exec(text("INSERT INTO alembic_version VALUES ('bidding_999')"))
    with pytest.raises(InputError, match="later fleetbid"):
        migrate(platform.database, PACKAGES_WITH_TABLES)
