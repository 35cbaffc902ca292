import csv
import io
from urllib.parse import quote

import openpyxl
import pytest
from markupsafe import escape

from tests.api_client import client_of
from tests.desk import Desk
from tests.gateway.morning import NAMES

pytestmark = pytest.mark.xdist_group("gateway")


def test_names_that_look_like_markup_formulas_or_sql_stay_text_in_the_downloads(morning, clock):
    Desk(morning, clock).tick("2025-10-27T00:15")
    viewer = client_of(morning, "viewer", "acme")
    for name in NAMES:
        path = f"/v1/owners/{quote(name)}/statements/2025-10"
        assert [line["owner"] for line in viewer.get(path).json()["lines"]] == [name]

        (row,) = csv.DictReader(io.StringIO(viewer.get(path, params={"format": "csv"}).text))
        assert row["owner"] == ("'=1+1" if name == "=1+1" else name)

        sheet = openpyxl.load_workbook(io.BytesIO(viewer.get(path, params={"format": "xlsx"}).content))["payouts"]
        assert [cell.data_type for cell in sheet[2] if cell.value == name] == ["s"]

        assert f"<dd>{escape(name)}</dd>" in viewer.get(path, params={"format": "html"}).text
