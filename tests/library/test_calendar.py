from datetime import date, datetime
from importlib.resources import files

import pytest

from fleetbid.errors import InputError
from fleetbid.markets.calendar import gate_for, gates_due
from fleetbid.markets.products import Market
from fleetbid.markets.rules import RuleBook
from fleetbid.time import QUARTER_HOUR, Period, day_period, delivery_day
from tests.builders import RULES, berlin, gate, utc

GERMAN_TEXT = (files("fleetbid.markets") / "rules.toml").read_text()


@pytest.mark.parametrize(
    ("day", "products"),
    [
        ("2025-03-30", 23),
        ("2024-10-27", 25),
        ("2025-09-30", 24),
        ("2025-10-01", 96),
        ("2025-10-26", 100),
        ("2026-03-29", 92),
    ],
)
def test_day_ahead_has_hours_until_september_2025_and_quarter_hours_since(day, products):
    assert len(gate("day-ahead", day).products()) == products


@pytest.mark.parametrize(("day", "first"), [("2025-10-26", 5), ("2025-03-30", 3), ("2025-06-01", 4)])
def test_first_fcr_block_follows_the_clock_change(day, first):
    assert [period.hours for period in gate("fcr", day).periods()] == [first, 4, 4, 4, 4, 4]


@pytest.mark.parametrize(
    ("market", "day", "closes_utc"),
    [
        ("fcr", "2025-10-26", "2025-10-25T06:00"),
        ("fcr", "2025-10-27", "2025-10-26T07:00"),
        ("afrr", "2025-10-27", "2025-10-26T08:00"),
        ("mfrr", "2025-10-27", "2025-10-26T09:00"),
        ("day-ahead", "2025-03-31", "2025-03-30T10:00"),
        ("fcr", "2020-06-30", "2020-06-28T13:00"),
    ],
)
def test_gates_close_on_berlin_time(market, day, closes_utc):
    assert gate(market, day).closes_at == utc(closes_utc)


def test_price_limits_are_those_of_the_delivery_day():
    limits = [
        (gate("day-ahead", day).rules.price_min, gate("day-ahead", day).rules.price_max)
        for day in ("2022-05-10", "2026-05-28", "2026-05-29")
    ]
    assert limits == [(-500, 3000), (-500, 4000), (-600, 4000)]


def test_half_past_eleven_utc_belongs_to_the_next_delivery_day():
    assert delivery_day(utc("2025-12-08T23:30")) == date(2025, 12, 9)


def test_the_repeated_hour_gives_two_periods():
    hours = gate("day-ahead", "2024-10-27").periods()
    assert hours[2] != hours[3]
    assert hours[2].end == hours[3].start == utc("2024-10-27T01:00")


def test_a_time_without_offset_is_refused():
    with pytest.raises(ValueError, match="no offset"):
        Period(datetime.fromisoformat("2025-01-01T00:00"), utc("2025-01-02T00:00"))


def test_each_gate_falls_due_in_exactly_one_quarter_hour():
    steps = day_period(date(2025, 10, 26)).split(QUARTER_HOUR)
    due = [
        (step.start, g.id)
        for step in steps
        for g in gates_due(RULES, [Market.FCR, Market.DAY_AHEAD], step, date(2025, 1, 1), None)
    ]
    assert due == [(berlin("2025-10-26T07:45"), "fcr-2025-10-27"), (berlin("2025-10-26T11:45"), "day-ahead-2025-10-27")]


def test_a_day_before_the_rules_begin_is_refused():
    with pytest.raises(InputError, match="no rules for FCR on 2010-01-01"):
        gate("fcr", "2010-01-01")


def test_a_users_rule_changes_only_what_it_lists_and_only_from_its_day():
    rules = RuleBook.parse(
        GERMAN_TEXT + '[[auction]]\nmarket="afrr"\nfirst_day=2030-01-01\nproducts="quarter-hour"', "mine"
    )
    before, after = (gate_for(rules, Market.AFRR, day) for day in (date(2029, 12, 31), date(2030, 1, 1)))
    assert (len(before.periods()), len(after.periods()), after.rules.gate_time.hour) == (6, 96, 9)


@pytest.mark.parametrize(
    ("entry", "cause"),
    [
        ("first_day=2030-01-01\nlot=2", "lot"),
        ("first_day=2030-01-01\nlot_mw=0", "lot_mw"),
        ("first_day=2001-01-01", "later than"),
        ("=", "line"),
    ],
)
def test_a_bad_rule_file_is_refused_with_the_cause(entry, cause):
    with pytest.raises(InputError, match=f"mine.*{cause}"):
        RuleBook.parse(f'{GERMAN_TEXT}[[auction]]\nmarket="fcr"\n{entry}', "mine")
