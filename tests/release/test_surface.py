"""A program written against a release keeps working."""

import copy
import re
from pathlib import Path

import pytest
import typer

from fleetbid.runtime.settings import Settings
from fleetbid_cli.main import app
from fleetbid_platform.wiring import open_platform
from tests.release.compatibility import breaks
from tests.release.surface import NAMES, additions, documents, promises, recorded_additions, snapshot

pytestmark = pytest.mark.xdist_group("release")


@pytest.fixture(scope="module")
def now(tmp_path_factory):
    with open_platform(Settings(home=tmp_path_factory.mktemp("surface")), quiet=True) as platform:
        return documents(platform)


@pytest.mark.parametrize("name", NAMES)
def test_nothing_that_was_released_is_broken_and_all_that_is_new_is_recorded(now, name):
    released, present = promises(name, snapshot(name)), promises(name, now[name])
    assert list(breaks(released, present)) == []
    assert additions(name, now[name]) == recorded_additions()[name], (
        "the surface has grown; record that with: make snapshots"
    )


def schema_of(document, name):
    return document["components"]["schemas"][name]


@pytest.mark.parametrize(
    ("name", "change", "complaint"),
    [
        ("openapi", lambda api: api["paths"]["/v1/orders"].pop("post"), "POST /v1/orders is gone"),
        ("openapi", lambda api: schema_of(api, "OrderView")["properties"].pop("fills"), r"items\[\].fills is gone"),
        ("openapi", lambda api: schema_of(api, "NewOrder")["required"].append("note"), "note is now required"),
        ("openapi", lambda api: schema_of(api, "NewOrder")["properties"]["note"].update(maxLength=9), "stricter"),
        ("openapi", lambda api: schema_of(api, "OrderView")["properties"]["day"].update(type="null"), "may now be"),
        ("asyncapi", lambda api: schema_of(api, "Market")["enum"].remove("fcr"), "'fcr' is gone"),
        ("asyncapi", lambda api: schema_of(api, "Pool")["required"].append("margin"), "margin is now required"),
        ("commands", lambda all: all["fleetbid backtest"]["properties"].pop("--fee"), "--fee is gone"),
        ("commands", lambda all: all["fleetbid serve"]["properties"]["--port"].update(default=1), "default changed"),
        ("settings", lambda all: all.pop("FLEETBID_REDIS_URL"), "FLEETBID_REDIS_URL is gone"),
        (
            "library",
            lambda all: all["fleetbid_studies.library.value"]["properties"]["fleet"].pop("position"),
            "position",
        ),
    ],
)
def test_a_breaking_change_is_noticed(name, change, complaint):
    change(changed := copy.deepcopy(released := snapshot(name)))
    assert re.search(complaint, "\n".join(breaks(promises(name, released), promises(name, changed))))


def test_a_new_optional_field_breaks_nothing():
    changed = copy.deepcopy(released := snapshot("openapi"))
    for model in ("NewOrder", "OrderView"):
        schema_of(changed, model)["properties"]["colour"] = {"type": "string"}
    assert list(breaks(promises("openapi", released), promises("openapi", changed))) == []


def test_every_command_has_an_example_and_every_setting_is_in_the_docs(now):
    def without_example(command, name):
        if below := getattr(command, "commands", None):
            return [found for word, one in below.items() for found in without_example(one, f"{name} {word}")]
        return [] if re.search(rf"Examples?:.*{name}\b", command.help, re.DOTALL) else [name]

    assert without_example(typer.main.get_command(app), "fleetbid") == []
    docs = "".join(page.read_text() for page in (Path(__file__).parents[2] / "docs").glob("*.md"))
    assert [name for name in now["settings"] if name.removeprefix("FLEETBID_") not in docs] == []
