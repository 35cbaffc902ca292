import re

import pytest

from tests.builders import FLEET_HEADER, fleetbid


@pytest.fixture
def refused(samples, home, tmp_path, monkeypatch):
    """Runs a command on spoilt copies of the samples, and returns its one message."""
    monkeypatch.chdir(tmp_path)

    def run(command, *options, fleet=None, spoil=lambda lines: lines):
        (tmp_path / "fleet.csv").write_text(fleet or (samples / "reference.csv").read_text())
        (tmp_path / "market.csv").write_text("".join(spoil((samples / "market.csv").read_text().splitlines(True))))
        outcome = fleetbid(command, "--fleet", "fleet.csv", "--data", "market.csv", *options)
        assert (outcome.code, outcome.out, outcome.err.count("\n"), home.exists()) == (2, "", 1, False)
        return outcome.err

    return run


@pytest.mark.parametrize("command", ["optimize", "backtest", "replay"])
class TestEveryStudy:
    def test_a_bad_battery(self, refused, command):
        assert "fleet.csv row 2: charge_efficiency is 95" in refused(command, fleet=FLEET_HEADER + "a,1,2,95\n")

    def test_a_gap_in_the_prices(self, refused, command):
        message = refused(command, spoil=lambda lines: lines[:3] + lines[4:])
        assert re.search(
            "market.csv row 4: day_ahead_eur_mwh has a gap.*2025-10-13T22:15:00Z to 2025-10-13T22:30:00Z", message
        )

    def test_overlapping_periods(self, refused, command):
        assert "market.csv row 3: the period overlaps" in refused(command, spoil=lambda lines: lines[:2] + lines[1:])

    def test_days_outside_the_data(self, refused, command):
        assert re.search(
            r"market.csv row \d+: 2025-11-01 lies outside the data", refused(command, "--to", "2025-11-01")
        )

    def test_a_market_without_prices(self, refused, command):
        assert "market.csv: the column mfrr_up_" in refused(command, "--markets", "mfrr")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--from", "2025-10-20", "--to", "2025-10-19"], "is after --to"),
        (["--from", "next week"], "--from is 'next week'"),
        (["--markets", "fcr,gas"], "'gas'"),
        (["--fee", "nan"], "--fee is 'nan'"),
        (["--data", "nowhere.csv"], "nowhere.csv: No such file"),
        (["--orders", "nowhere/orders.csv"], "does not exist"),
    ],
)
def test_a_bad_option_is_named(refused, options, cause):
    assert cause in refused("replay", *options)


def test_a_bad_setting_is_named(refused, monkeypatch):
    monkeypatch.setenv("FLEETBID_LOG_LEVEL", "loud")
    assert "FLEETBID_LOG_LEVEL" in refused("replay")


def test_a_replay_on_prices_that_contradict_the_home_stores_nothing(samples, home, tmp_path):
    options = "replay", "--fleet", samples / "reference.csv", "--to", "2025-10-14", "--markets", "fcr", "--data"
    assert fleetbid(*options, samples / "market.csv").code == 0
    before = (home / "fleetbid.db").read_bytes()
    earlier = "2025-10-01T22:00:00Z,2025-10-01T22:15:00Z,5,,,,,,,\n"
    (tmp_path / "other.csv").write_text(
        re.sub(r"(?m)(\.\d\d)$", r"\g<1>1", (samples / "market.csv").read_text()) + earlier
    )
    outcome = fleetbid(*options, tmp_path / "other.csv")
    assert (outcome.code, "holds another value" in outcome.err) == (2, True)
    assert (home / "fleetbid.db").read_bytes() == before
