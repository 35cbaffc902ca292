"""What `--help` shows in a terminal of 80 columns."""

import re
import subprocess
import sys

import pytest
import typer
import typer.rich_utils

from fleetbid_cli.main import app
from tests.builders import fleetbid


def every_command(command, words=()):
    yield pytest.param(words, command, id=" ".join(["fleetbid", *words]))
    for word, below in getattr(command, "commands", {}).items():
        yield from every_command(below, (*words, word))


@pytest.fixture(autouse=True)
def narrow_terminal(monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setattr(typer.rich_utils, "MAX_WIDTH", 80)
    monkeypatch.setattr(typer.rich_utils, "FORCE_TERMINAL", False)


@pytest.mark.parametrize(("words", "command"), list(every_command(typer.main.get_command(app))))
def test_help_names_no_python_type_and_cuts_nothing_short(words, command):
    shown = fleetbid(*words, "--help").out
    assert max(map(len, shown.splitlines())) == 80
    assert "…" not in shown
    assert re.findall(r"<[a-z].*", shown) == []
    text = " ".join(shown.replace("│", " ").split())
    for option in (one for one in command.params if one.param_type_name == "option"):
        assert option.help, option.name
        if not option.is_flag:
            assert re.search(rf"{option.opts[0]} ([A-Z]|\w+\|)", text), option.name
            assert option.default is None or re.search(rf"default: (\S+ )*?{re.escape(str(option.default))}]", text)


def test_help_lists_the_choices_of_an_argument():
    assert "One of scheduler, market-data," in fleetbid("run", "--help").out


def test_help_imports_no_heavy_library():
    script = "import sys; from fleetbid_cli.main import main\ntry: main()\nfinally: print(*sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", script, "backtest", "--help"], text=True)
    assert {"numpy", "pandas", "sqlalchemy"}.isdisjoint(printed.split())
