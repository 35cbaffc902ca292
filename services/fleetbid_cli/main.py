"""The `fleetbid` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import sys
from importlib import import_module
from typing import Annotated

import typer

from fleetbid.errors import InputError, StoppedError

_MODULES_BY_HEADING = {
    "Studies": ("demo", "studies", "compare", "site", "value", "simulate"),
    "Market data": ("data",),
    "The platform": ("serve", "pools", "fleet", "statements", "payouts", "keys", "operations"),
}

app = typer.Typer(
    help="Trades fleets of batteries on the German power markets. Start with: fleetbid demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for heading, modules in _MODULES_BY_HEADING.items():
    part = typer.Typer()
    for module in modules:
        import_module(f"fleetbid_cli.commands.{module}").register(part)
    for command in part.registered_commands:
        command.rich_help_panel = heading
    for group in part.registered_groups:
        group.rich_help_panel = heading
    app.add_typer(part)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"fleetbid {version('fleetbid')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False,
) -> None:
    """The options that come before a command."""


def main() -> None:
    try:
        app(prog_name="fleetbid")
    except (InputError, StoppedError) as error:
        print(f"fleetbid: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
