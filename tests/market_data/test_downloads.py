"""Every real download is read and agrees with the series files, or is refused as what it is."""

import gzip
import random

import numpy as np
import pandas as pd
import pytest

from fleetbid.errors import InputError
from fleetbid.series.catalogue import MERIT_DEPTHS_MW, merit_series
from fleetbid.time import to_seconds
from fleetbid_market_data.actions.files import load_dataset
from fleetbid_market_data.core.readings import NotOursError
from tests.builders import berlin, fleetbid
from tests.market_data.documents import read, rows_of

REFUSED = {
    "*LIST_OF_TENDERS*": "list of tenders",
    "SRL_tenders*": "list of tenders",
    "*2026-02-02*": "regelleistung.net has a header but no rows",
    "RESULT_OVERVIEW_ENERGY*02-01*": "energy overview; its prices are offered ones",
    "awattar_AT*": "prices for Austria",
    "*EXAA*": "EXAA's 10:15 auction",
    "*_NL.xml": "another area than Germany, '10YNL",
    "*acknowledgement*": "ENTSO-E's acknowledgement",
    "smard_chart_data*": "SMARD's chart data, which does not say what series it holds",
    "smard_de_prices_day*": "by the day or longer",
}
# Load and generation are restated for months, and the series file may be of another publisher or date.
RESTATED = ("entsoe_api_A75*", "entsoe_oldui_load_2023*", "smard_de_load_*")
MOST_RESTATED_SHARE = 0.015


def series_files(paths):
    """Read without the code under test: each series' starts, ends and values."""
    columns = {}
    for path in paths:
        frame = pd.read_csv(path)
        edges = [np.array(frame.pop(edge).str[:-1], "datetime64[s]").astype(int) for edge in ("start_utc", "end_utc")]
        for name in frame:
            columns.setdefault(name, []).append(np.column_stack([*edges, frame[name]])[frame[name].notna()])
    return {name: (rows := np.concatenate(parts))[rows[:, 0].argsort()].T for name, parts in columns.items()}


def paired(series, reference):
    """Ours and theirs for each of the longer periods that the other side covers in full, as its mean."""
    ours = np.array([series.starts, series.ends, series.values])
    theirs = reference[:, (reference[1] > ours[0, 0]) & (reference[0] < ours[1, -1])]
    pairs = []
    for order, (coarse, fine) in (1, (ours, theirs)), (-1, (theirs, ours)):
        first = np.searchsorted(fine[0], coarse[0])
        last = np.maximum(np.searchsorted(fine[1], coarse[1], "right"), first)
        seconds, sums = (np.append(0, np.cumsum((fine[1] - fine[0]) * one)) for one in (1, fine[2]))
        whole = seconds[last] - seconds[first] == coarse[1] - coarse[0]
        means = (sums[last] - sums[first]) / (coarse[1] - coarse[0])
        pairs.append(np.array([coarse[2, whole], means[whole]])[::order])
    return np.concatenate(pairs, axis=1)


def test_each_download_agrees_with_the_series_files_or_is_refused_as_what_it_is(real_data):
    history = ("*frr_2019.csv", "day_ahead_*", "afrr_activation_*")
    references = series_files(
        [*real_data.glob("market/*"), *(path for name in history for path in real_data.glob(f"history/{name}"))]
    )
    files, uncompared = sorted(real_data.glob("downloads/*/*")), []
    for path in files:
        if cause := next((cause for pattern, cause in REFUSED.items() if path.match(pattern)), None):
            with pytest.raises(NotOursError, match=cause):
                load_dataset([path])
            continue
        compared = 0
        for name, series in load_dataset([path]).series.items():
            ours, theirs = paired(series, references.get(name, np.empty((3, 0))))
            allowed = 0.00501 if "_eur_" in name else 1
            if any(map(path.match, RESTATED)):
                allowed = MOST_RESTATED_SHARE * theirs.max()
            assert np.abs(ours - theirs).max(initial=0) <= allowed, (path.name, name)
            compared += len(ours)
        uncompared += [] if compared else [path.name[:10]]
    assert (len(files), uncompared) == (74, ["Aktivierte", "SRL_Soll_2", "SRL_bids_2"])


def test_weekly_bids_give_the_weeks_prices_by_the_hour(real_data):
    dataset = load_dataset([real_data / "downloads/reserve/SRL_bids_2016_2017.head.csv"])
    prices = dataset.series["afrr_down_marginal_eur_mw_h"]
    # The week of New Year's Day 2016 has 48 peak hours and 120 others. history/ gives 699 and 1,434 EUR/MW for them.
    moments = np.array([to_seconds(berlin(at)) for at in ("2015-12-31T19:00", "2015-12-31T20:00", "2016-01-01T12:00")])
    assert prices.covering(moments, moments + 3600) == pytest.approx([699 / 48, 1434 / 120, 1434 / 120])
    assert "cut off in 'POS_NT'" in dataset.warnings[0]


def test_the_set_points_download_agrees_with_the_detailed_file_and_with_the_activation(real_data):
    reserve = real_data / "downloads/reserve"
    head = load_dataset([reserve / "SRL_Soll_20250501.head.csv"]).series["afrr_setpoint_mw"]
    day = load_dataset(real_data.glob("detail/afrr_setpoint*")).series["afrr_setpoint_mw"]
    assert day.covering(head.starts, head.ends).tolist() == head.values.tolist()
    activated = load_dataset(reserve.glob("Aktivierte aFRR*")).series
    net = activated["afrr_up_activated_mw"].values - activated["afrr_down_activated_mw"].values
    assert np.corrcoef(net, day.values.reshape(96, 900).mean(axis=1))[0, 1] > 0.9


def test_the_merit_order_of_a_real_bid_list_is_the_sorted_german_bids(real_data):
    with gzip.open(next(real_data.glob("detail/afrr_energy_bids*")), "rt") as stream:
        header, *lines = (line for line in stream if "NEG_001" in line or line.startswith("start_utc"))
    ladder = []
    for _, _, _, price, direction, _, mw, country in (line.strip().split(",") for line in lines):
        ladder += [float(price) * (1 if direction == "GRID_TO_PROVIDER" else -1)] * int(mw) * (country == "DE")
    series = read(header + "".join(lines)).series
    found = {
        mw: series[name].values[0] for mw in MERIT_DEPTHS_MW if (name := merit_series("afrr", "down", mw)) in series
    }
    assert found == {mw: sorted(ladder)[mw - 1] for mw in MERIT_DEPTHS_MW if mw <= len(ladder)} != {}


def test_a_folder_of_downloads_can_be_traded_on(real_data, samples, tmp_path):
    for name in "smard_de_prices_hour_2024_autumn_dst.csv", "awattar_AT_2024-10-27_autumn_dst.json":
        (tmp_path / name[-12:]).symlink_to(real_data / "downloads/spot" / name)
    result = fleetbid("optimize", "--fleet", samples / "reference.csv", "--data", tmp_path, "--json").json()
    assert result["profit_eur"] > 0
    assert "Austria" in " ".join(result["warnings"])


def test_a_cut_download_gives_right_values_or_an_error_and_a_garbled_one_no_traceback(real_data):
    dice, outcomes = random.Random(4), set()
    for path in sorted(real_data.glob("downloads/*/*")):
        content = path.read_bytes()
        if path.suffix == ".csv":
            content = b"".join(content.splitlines(True)[:40])
        if len(content) > 40_000:
            continue
        try:
            whole = rows_of(read(content))
        except InputError:
            whole = None
        for _ in range(3):
            place = dice.randrange(len(content))
            garbled = (
                content[:place] + dice.choice([b"", b'"', b";", b"\n", b"\xff", b"-", b"<"]) + content[place + 1 :]
            )
            for spoilt in content[:place], garbled:
                try:
                    dataset = read(spoilt)
                except InputError as error:
                    outcomes.add("refused")
                    assert str(error).startswith("f"), error  # noqa: PT017
                    continue
                outcomes.add("read")
                if spoilt is not garbled and whole and not any("cut off" in note for note in dataset.warnings):
                    for name, rows in rows_of(dataset).items():
                        assert set(zip(*rows, strict=True)) <= set(zip(*whole[name], strict=True)), (path.name, place)
    assert outcomes == {"read", "refused"}
