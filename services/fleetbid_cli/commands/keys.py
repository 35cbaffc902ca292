"""Commands on API keys."""

from typing import Annotated

import typer

from fleetbid.errors import InputError
from fleetbid_cli.options import Text, option

keys = typer.Typer(name="keys", help="Manage API keys.", no_args_is_help=True)


@keys.command()
def create(
    name: Annotated[Text, typer.Option(help="Who holds it, for the audit log. Default: the role.")] = None,
    role: Annotated[str, typer.Option(help="admin, trader, viewer, owner or device.")] = "admin",
    organisation: Annotated[str, option("NAME", "An organisation exists from its first key on.")] = "operator",
    days: Annotated[int | None, typer.Option(min=1, max=3650, help="It expires after this many days.")] = None,
    owner: Annotated[Text, option("ID", "For an owner: their id.")] = None,
    pool: Annotated[Text, option("ID", "For a device: its pool.")] = None,
    battery: Annotated[Text, option("ID", "For a device: its battery.")] = None,
) -> None:
    """Make an API key and print it. It cannot be shown again.

    Example: fleetbid keys create --name "night desk" --role trader --days 90
    """
    from fleetbid.runtime.access import Role, organisation_of
    from fleetbid.time import DAY
    from fleetbid_gateway.store import audit_command, create_key
    from fleetbid_platform.wiring import open_platform

    if role not in set(Role):
        raise InputError(f"--role is {role!r}; choose from {', '.join(Role)}")
    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        if pool and organisation_of(session, pool) != organisation:
            raise InputError(f"the organisation {organisation} has no pool {pool}")
        now, name = platform.clock(), name or role
        end = now + days * DAY if days else None
        scope = {"owner_id": owner, "pool_id": pool, "battery_id": battery}
        key = create_key(session, now, name, organisation, Role(role), expires_at=end, **scope)
        audit_command(session, now, organisation, "add key", f"fleetbid keys create --name {name!r} --role {role}")
    print(key)


@keys.command("list")
def list_keys() -> None:
    """Show every organisation's keys, with their ids.

    Example: fleetbid keys list
    """
    from sqlmodel import col, select

    from fleetbid_gateway.store import KeyRow, why_refused
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.reading() as session:
        for row in session.exec(select(KeyRow).order_by(KeyRow.organisation, col(KeyRow.created_at))):
            state = "revoked" if row.revoked_at else "expired" if why_refused(row, platform.clock()) else "valid"
            print(f"{row.id}  {row.organisation:16} {row.role:7} {state:8} {row.name}")


@keys.command()
def revoke(key_id: Annotated[str, typer.Argument(help="From fleetbid keys list.")]) -> None:
    """End a key for good.

    Example: fleetbid keys revoke 3f9a61c07b2e
    """
    from fleetbid_gateway.store import KeyRow, audit_command
    from fleetbid_platform.wiring import open_platform

    with open_platform(quiet=True) as platform, platform.database.transaction() as session:
        if (row := session.get(KeyRow, key_id)) is None:
            raise InputError("there is no key with that id; fleetbid keys list shows them")
        row.revoked_at = row.revoked_at or platform.clock()
        audit_command(session, platform.clock(), row.organisation, "revoke key", f"fleetbid keys revoke {key_id}")
    print(f"The key of {row.name} is revoked.")
