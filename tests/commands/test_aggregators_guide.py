import csv
import re
import shlex
from decimal import Decimal
from pathlib import Path

from python_calamine import CalamineWorkbook

from tests.builders import fleetbid

GUIDE = Path(__file__).parents[2] / "docs" / "aggregators.md"


def test_the_guides_commands_lead_from_a_fleet_file_to_an_owners_statement(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = []
    for line in re.search(r"```sh\n(.*?)```", GUIDE.read_text(), re.DOTALL)[1].splitlines():
        outcome = fleetbid(*shlex.split(line)[1:])
        assert outcome.code == 0, outcome.err
        printed.append(outcome.out)
    lines = {line["owner"]: line for line in csv.DictReader((tmp_path / "payouts.csv").read_text().splitlines())}
    first = lines["owner-1"]
    assert (len(lines), Decimal(first["payout_eur"])) == (200, round(Decimal(first["result_eur"]) * Decimal("0.8"), 2))
    assert re.search(rf"Payout +{first['payout_eur']}", printed[3])
    sheet = CalamineWorkbook.from_path(tmp_path / "owner-1.xlsx").get_sheet_by_name("payouts").to_python()
    assert dict(zip(*sheet, strict=True))["payout_eur"] == float(first["payout_eur"]) > 0
    assert ("200 added" in printed[4], "New pools: tennet-fcr" in printed[4]) == (True, True)
    assert "1 moved" in fleetbid("fleet", "move", first_id(tmp_path), "--leave").out
    assert "paid to 200 owners" in fleetbid("payouts", "pool", first["pool_id"], "2026-06").out


def first_id(folder):
    return (folder / "fleet.csv").read_text().splitlines()[1].split(",")[0]
