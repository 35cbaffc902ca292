"""Commands on API keys."""

import typer

keys = typer.Typer(help="Manage API keys.", no_args_is_help=True)


@keys.command()
def create() -> None:
    """Make another API key and print it. It cannot be shown again.

    Example: fleetbid keys create
    """
    from fleetbid_cli.platform import open_platform
    from fleetbid_gateway.store import create_key

    with open_platform() as platform, platform.database.transaction() as session:
        key = create_key(session, platform.clock())
    print(key)


def register(app: typer.Typer) -> None:
    app.add_typer(keys, name="keys")
