"""The `fleetbid` command. Each command imports what it needs when it runs, so that `--help` answers at once."""

import sys
from importlib import import_module
from pkgutil import iter_modules

import typer

from fleetbid.errors import InputError, StoppedError
from fleetbid_cli import commands

app = typer.Typer(
    help="Trades fleets of batteries on the German power markets. Start with: fleetbid demo",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
for module in iter_modules(commands.__path__):
    import_module(f"{commands.__name__}.{module.name}").register(app)


def main() -> None:
    try:
        app(prog_name="fleetbid")
    except (InputError, StoppedError) as error:
        print(f"fleetbid: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
