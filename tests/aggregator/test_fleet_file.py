import pytest

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid_aggregator.core.fleet_file import read_fleet_file
from tests.builders import FLEET_HEADER, REFERENCE, REFERENCE_FLEET


def read(text, encoding="utf-8"):
    return read_fleet_file(text.encode(encoding), "fleet.csv")


def test_three_columns_are_enough_and_kilowatts_are_converted():
    assert read("id,power_kw,energy_kwh\nhome,10,20\n") == ((Battery("home", 0.01, 0.02),), [])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_german_spreadsheets_export_reads_the_same(encoding):
    text = FLEET_HEADER.upper().replace(",", ";") + "\r\nreference;10;20;0,95;95 %;10;0,5\r\n;;;\r\n"
    assert read(text, encoding)[0] == read(REFERENCE_FLEET)[0] == (REFERENCE,)


def test_a_column_that_is_not_used_is_named():
    assert "sco" in read("id,power_mw,energy_mwh,sco\na,1,2,0.1\n")[1][0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,power_mw\na,1\n", "row 1: the column energy_mwh .*is missing"),
        ("Name;Leistung (MW)\na;1\n", "row 1: the column id is missing; a fleet file needs id, power_mw .* energy_mwh"),
        (FLEET_HEADER + "a,1,2\nb,1,2,95\n", "row 3: charge_efficiency is 95; write 0.95 or 95 %"),
        (FLEET_HEADER + "a,1,2\n\na,1,2\n", "row 4: the id 'a' is already used in row 2"),
        (FLEET_HEADER + "a,-1,2\n", "row 2: power_mw is -1"),
        (FLEET_HEADER + "a,nan,2\n", "row 2: power_mw is 'nan'"),
        (FLEET_HEADER + ",1,2\n", "row 2: id is empty"),
        ("id,power_mw,energy_mwh\na,1,5,2\n", "row 2: there are 4 cells"),
        ("id,power_mw,energy_mwh,soc_min,soc_max\na,1,2,0.9,0.1\n", "row 2: soc_min is 0.9"),
    ],
)
def test_a_bad_fleet_is_refused_with_its_row_and_cause(text, message):
    with pytest.raises(InputError, match=f"fleet.csv {message}"):
        read(text)
