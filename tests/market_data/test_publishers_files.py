"""Small files on which importers go wrong."""

import json
from datetime import date

import pytest

from fleetbid.errors import InputError
from fleetbid.time import delivery_day, format_utc, from_seconds, to_seconds
from fleetbid_market_data.core.readings import NotOursError, NoValuesError
from tests.builders import berlin
from tests.market_data.documents import NO_DATA, entsoe_prices, entsoe_reply, read, values, workbook

PRICE = "day_ahead_eur_mwh"
SMARD = "Datum von;Datum bis;Deutschland/Luxemburg [€/MWh] Originalauflösungen\n"
NEW_HOUR, OLD_HOUR = ("2025-12-08T23:00Z", "2025-12-09T00:00Z"), ("2024-12-08T23:00Z", "2024-12-09T00:00Z")


def energy_charts(prices, start="2025-12-09T00:00"):
    seconds = [to_seconds(berlin(start)) + 900 * n for n in range(len(prices))]
    return json.dumps({"unix_seconds": seconds, "price": prices, "unit": "EUR / MWh"})


def test_sequence_one_is_the_auction_and_exaas_alone_is_a_missing_price():
    exaa, coupled = entsoe_prices(*NEW_HOUR, 15, {1: 7}, sequence=2), entsoe_prices(*NEW_HOUR, 15, {1: 9})
    assert values(entsoe_reply(exaa, coupled)) == {PRICE: [9] * 4}
    with pytest.raises(NoValuesError, match="the day-ahead price is missing"):
        read(entsoe_reply(exaa))


def test_before_october_2025_the_hourly_series_is_the_auction():
    both = entsoe_prices(*OLD_HOUR, 15, {1: 1, 2: 2}), entsoe_prices(*OLD_HOUR, 60, {1: 50})
    assert values(entsoe_reply(*both)) == {PRICE: [50]}


def test_points_that_curve_type_a03_leaves_out_repeat_to_the_periods_end():
    assert values(entsoe_reply(entsoe_prices(*NEW_HOUR, 15, {1: 10, 3: 20}))) == {PRICE: [10, 10, 20, 20]}


def test_an_intraday_auction_and_another_countrys_prices_are_not_the_day_ahead_price():
    ida, dutch = (
        entsoe_prices(*NEW_HOUR, 15, {1: 3}, 2, contract="A07"),
        entsoe_prices(*NEW_HOUR, 15, {1: 4}, 1, "10YNL"),
    )
    assert values(entsoe_reply(ida, dutch)) == {"ida2_eur_mwh": [3] * 4}


def test_a_document_that_says_there_is_no_data_means_not_yet_published():
    with pytest.raises(NoValuesError):
        read(NO_DATA)


def test_null_is_missing_and_zero_is_a_price():
    series = read(energy_charts([80, None, 0])).series[PRICE]
    assert (series.values.tolist(), len(series.gaps(series.span))) == ([80, 0], 1)


def test_a_whole_day_of_zeros_is_refused():
    with pytest.raises(InputError, match=r"0 all through 2025-12-09.*before the auction"):
        read(energy_charts([0] * 96))


def test_real_spikes_and_negative_prices_pass_and_a_wrong_unit_does_not():
    assert values(energy_charts([-500, 2325.83, 4000])) == {PRICE: [-500, 2325.83, 4000]}
    with pytest.raises(InputError, match="value 2: day_ahead_eur_mwh is 83610, which is implausible"):
        read(energy_charts([83.61, 83610]))


def test_half_past_eleven_utc_belongs_to_the_next_delivery_day():
    start = from_seconds(read(energy_charts([1, 2], "2025-12-09T00:30")).series[PRICE].starts[0])
    assert (format_utc(start), delivery_day(start)) == ("2025-12-08T23:30:00Z", date(2025, 12, 9))


def test_two_oclock_twice_is_two_hours_in_the_files_order():
    hours = [(1, 2, 10), (2, 3, 30), (2, 3, 20), (3, 4, 40), (4, 5, 50)]
    series = read(SMARD + "".join("27.10.2024 0{}:00;27.10.2024 0{}:00;{}\n".format(*row) for row in hours)).series[
        PRICE
    ]
    assert (series.values.tolist(), str(series.span)) == (
        [10, 30, 20, 40, 50],
        "2024-10-26T23:00:00Z to 2024-10-27T04:00:00Z",
    )


def test_energy_per_quarter_hour_becomes_power_and_cents_become_euros():
    load = "Datum von;Datum bis;Netzlast [MWh];Pumpspeicher [MWh]\n01.06.2024 00:00;01.06.2024 00:15;9.968,75;1\n"
    spot = "Datum;von;Zeitzone von;bis;Zeitzone bis;Spotmarktpreis in ct/kWh\n25.10.2024;00:00;CEST;01:00;CEST;8,25\n"
    assert values(load) | values(spot) == {"load_mw": [39875], PRICE: [82.5]}


def test_german_and_english_numbers_agree_and_a_doubtful_one_names_its_option():
    english = "Start date;End date;Germany/Luxembourg [€/MWh]\nJun 1, 2024 12:00 AM;Jun 1, 2024 1:00 AM;1,234.56\n"
    german = SMARD + "01.06.2024 00:00;01.06.2024 01:00;"
    assert values(german + "1.234,56\n") == values(english) == {PRICE: [1234.56]}
    with pytest.raises(InputError, match=r"row 2: .* may be 1\.234 or 1234; give --read-as decimal-point"):
        read(german + "1.234\n")
    assert values(german + "1.234\n", "decimal-comma") == {PRICE: [1234]}


def test_a_download_that_ends_inside_a_row_is_refused_or_doubted():
    with pytest.raises(InputError, match=r"row 2: .*cut off"):
        read(SMARD.replace("\n", ";Polen [€/MWh]\n") + "01.06.2024 00:00;01.06.2024 01:00;8")
    assert "not cut off" in read(SMARD + "01.06.2024 00:00;01.06.2024 01:00;8").warnings[0]


def test_a_date_that_may_begin_with_its_day_or_its_month_names_its_option():
    text = "start_utc,end_utc,load_mw\n01/02/2024 00:00,01/02/2024 01:00,5\n"
    with pytest.raises(InputError, match=r"row 2: .*--read-as day-first"):
        read(text)
    months = [read(text, hint).series["load_mw"].span.start.month for hint in ("day-first", "month-first")]
    assert months == [2, 1]


def test_the_first_tender_sets_the_fcr_price_unless_there_is_only_a_second():
    header = ["DATE_FROM", "PRODUCT_TYPE", "TENDER_NUMBER", "PRODUCTNAME", "DE_SETTLEMENTCAPACITY_PRICE_[EUR/MW]"]
    tenders = [(2, 2, 0), (2, 1, 40), (3, 2, 55)]
    rows = [[date(2021, 10, day), "FCR", number, "NEGPOS_00_04", price] for day, number, price in tenders]
    assert values(workbook([header, *rows])) == {"fcr_eur_mw": [40, 55]}


def test_the_energy_overview_does_not_become_the_activation_price():
    header = ["DELIVERY_DATE", "TYPE_OF_RESERVES", "PRODUCT", "GERMANY_AVERAGE_ENERGY_PRICE_[EUR/MWh]"]
    with pytest.raises(NotOursError, match="offered"):
        read(workbook([header, ["2026-02-01", "aFRR", "POS_001", 900]]))


def test_energy_bids_over_two_sheets_give_one_merit_order_of_german_bids_with_their_signs():
    header = ["DELIVERY_DATE", "TYPE_OF_RESERVES", "PRODUCT", "ENERGY_PRICE_[EUR/MWh]"]
    header += ["ENERGY_PRICE_PAYMENT_DIRECTION", "ALLOCATED_CAPACITY_[MW]", "COUNTRY"]
    bids = [(30, "GRID_TO_PROVIDER", 20, "DE"), (90, "PROVIDER_TO_GRID", 50, "AT"), (8, "PROVIDER_TO_GRID", 10, "DE")]
    rows = [["2025-10-26", "mFRR", "NEG_100", *bid] for bid in bids]
    series = read(workbook([header, *rows[:2]], [header, rows[2]])).series
    assert {name: one.values.tolist() for name, one in series.items()} == {
        f"mfrr_down_merit_{mw}mw_eur_mwh": [price] for mw, price in ((1, -8), (10, -8), (25, 30))
    }
    assert series["mfrr_down_merit_1mw_eur_mwh"].span.end == berlin("2025-10-27T00:00")


def test_frequency_by_the_second_keeps_its_gaps():
    text = "start_utc,frequency_hz\n" + "".join(f"2024-08-23T00:00:0{n}Z,50.0{n}\n" for n in (0, 1, 5))
    series = read(text).series["frequency_hz"]
    assert ((series.ends - series.starts).tolist(), len(series.gaps(series.span))) == ([1, 1, 1], 1)


@pytest.mark.parametrize(("country", "price"), [("de", [61.5]), ("at", None)])
def test_awattars_prices_are_read_for_germany_only(country, price):
    item = {"start_timestamp": 1711839600000, "end_timestamp": 1711843200000, "marketprice": 61.5, "unit": "Eur/MWh"}
    reply = json.dumps({"object": "list", "data": [item], "url": f"/{country}/v1/marketdata"})
    if price:
        assert values(reply) == {PRICE: price}
    else:
        with pytest.raises(NotOursError, match="Austria"):
            read(reply)
