"""The `fleetbid` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import sys
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperGroup

from fleetbid.errors import ConflictError, InputError, StoppedError
from fleetbid_cli.commands import data, demo, fleet, keys, operations, payouts, pools, serve, simulate, site, statements
from fleetbid_cli.commands.studies import BACKTEST_HELP, REPLAY_HELP, compare, optimize, restrictions, trade_past_days
from fleetbid_cli.commands.trades import trades
from fleetbid_cli.commands.value import value


def _label_values(command: Any) -> None:
    """Typer shows Python's types, such as `<str>`. A flag or an argument needs no label, and an option has its name."""
    for one in command.get_params(context := typer.Context(command)):
        if one.param_type_name == "option":
            one.metavar = "" if one.is_flag else one.metavar or one.name.upper()
            continue
        if "|" in (choices := one.display_type(context)):
            one.help = f"One of {choices.strip('<>').replace('|', ', ')}."
        one.display_type_rich = lambda ctx: ""
    for below in getattr(command, "commands", {}).values():
        _label_values(below)


class _LabelledGroup(TyperGroup):
    def __init__(self, **settings: Any) -> None:
        super().__init__(**settings)
        _label_values(self)


app = typer.Typer(
    cls=_LabelledGroup,
    help="Trades fleets of batteries on the German power markets. Start with: fleetbid demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)


def _add(heading: str, *commands: Callable[..., None], name: str | None = None, text: str | None = None) -> None:
    for command in commands:
        app.command(name, help=text, rich_help_panel=heading)(command)


_add("Studies", demo.demo, optimize)
_add("Studies", trade_past_days, name="backtest", text=BACKTEST_HELP)
_add("Studies", trade_past_days, name="replay", text=REPLAY_HELP)
_add("Studies", compare, restrictions, site.site, value, simulate.simulate)
_add("Market data", data.convert)
_add("Market data", data.import_files, name="import")
_add("Market data", data.fetch, data.coverage)
_add("The platform", serve.serve, serve.run, operations.migrate)
for group in (
    pools.pools,
    fleet.fleet,
    trades,
    statements.statements,
    payouts.payouts,
    keys.keys,
    operations.dead_letters,
):
    app.add_typer(group, rich_help_panel="The platform")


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
    except (InputError, ConflictError, StoppedError) as error:
        print(f"fleetbid: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
