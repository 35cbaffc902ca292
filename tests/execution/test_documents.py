from dataclasses import replace
from datetime import date
from decimal import Decimal
from functools import cache
from xml.etree.ElementTree import fromstring

import pytest
import xmlschema

from fleetbid.errors import InputError
from fleetbid.markets.orders import Origin
from fleetbid.markets.products import Market
from fleetbid_execution.core.order_states import OrderBatch
from fleetbid_execution.core.ports import Nomination
from fleetbid_execution.venues.cim import Parties, reserve_bid_document, schedule_document
from fleetbid_execution.venues.cim_replies import read_reply
from tests.builders import gate, order

BIDS, SCHEDULE = "iec62325-451-7-reservebiddocument_v7_4.xsd", "iec62325-451-2-schedule_v5_2.xsd"
PARTIES = Parties("11XNORTH-------1", "10XTSO---------1", "10YDE-EON------1")
EXCHANGE = "11XEXCHANGE----1"
SETTINGS = f"""
[tso]
kind = "documents"
folder = "{{0}}"
tso = "{PARTIES.receiver}"
area = "{PARTIES.area}"
exchange = "{EXCHANGE}"
nominate_paper_trades = true
pools.pool = "{PARTIES.sender}"
"""


@cache
def schema(folder, name):
    return xmlschema.XMLSchema(folder / "schemas" / "cim" / name, allow="local")


def texts(document, name):
    return [element.text for element in fromstring(document).iterfind(f".//{{*}}{name}")]


@pytest.mark.parametrize("at", [gate(m, "2025-10-26") for m in ("fcr", "afrr", "mfrr")] + [gate("afrr", "2017-03-06")])
def test_reserve_bids_validate_and_a_traders_words_stay_text(real_data, at):
    notes = ["<script>alert(1)</script>", "=1+1", "'; -- &amp; ]]>", "bell \x07"]
    orders = [replace(order(at, -n, 5, "1E+1", n), reason=note, origin=Origin.HAND) for n, note in enumerate(notes)]
    automatic = replace(order(at, 0, 5, 9, 9), reason="opportunity cost 3")
    document = reserve_bid_document(OrderBatch("pool", at, 2, at.bids_at, tuple(orders), (automatic,)), PARTIES)
    schema(real_data, BIDS).validate(document)
    assert texts(document, "text") == [*notes[:3], "bell \ufffd"]
    assert (texts(document, "quantity.quantity")[-1], texts(document, "price.amount")[0]) == ("0", "10")
    assert not schema(real_data, BIDS).is_valid(document.replace(b"MAW", b"MW"))


def test_a_schedule_validates_with_all_100_quarter_hours_and_no_negative_one(real_data):
    net_mw = (Decimal("2.5"), Decimal(-1), *[Decimal(0)] * 98)
    nomination = Nomination("pool", date(2025, 10, 26), 1, gate("fcr", "2025-10-26").bids_at, net_mw)
    schema(real_data, SCHEDULE).validate(document := schedule_document(nomination, PARTIES, EXCHANGE))
    quantities = texts(document, "quantity")
    assert (quantities[:2], quantities[100:102], len(quantities)) == (["2.500", "0.000"], ["0.000", "1.000"], 200)
    assert texts(document, "out_MarketParticipant.mRID") == [PARTIES.sender, EXCHANGE]


def test_published_acknowledgements_are_read(real_data):
    folder = real_data / "schemas" / "cim"
    (yes,), (no,) = (read_reply(next(folder.glob(f"SN_{kind}*")).read_bytes()) for kind in ("Positive", "Negative"))
    assert (yes.document_id[:8], yes.revision, yes.refusal) == ("e8c4962e", 1, None)
    assert (no.refusal, len(no.rejected_series)) == ("Message fully rejected.", 3)


@pytest.mark.parametrize(
    "content", [b"", b"<html/>", b"<Acknowledgement_MarketDocument/>", b'<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>']
)
def test_a_file_that_is_no_reply_is_refused(content):
    with pytest.raises(InputError):
        read_reply(content)


class Tso:
    def __init__(self, folder):
        self.folder, self.count = folder, 0

    def fetch(self):
        """Empties the outbox, as the operator's transfer does."""
        documents = [path.read_bytes() for path in sorted((self.folder / "outbox").iterdir())]
        for path in list((self.folder / "outbox").iterdir()):
            path.unlink()
        return documents

    def reply(self, root, content):
        self.count += 1
        (self.folder / "inbox" / f"{self.count}.xml").write_text(f'<{root} xmlns="urn:any">{content}</{root}>')

    def acknowledge(self, document, code="A01", rejected=""):
        fields = {"mRID": texts(document, "mRID")[0], "revisionNumber": texts(document, "revisionNumber")[0]}
        received = "".join(f"<received_MarketDocument.{k}>{v}</received_MarketDocument.{k}>" for k, v in fields.items())
        series = rejected and f"<Rejected_TimeSeries><mRID>{rejected}</mRID></Rejected_TimeSeries>"
        self.reply("Acknowledgement_MarketDocument", f"{received}{series}<Reason><code>{code}</code></Reason>")

    def award(self, bid, mw, price, revision=1):
        name = "bid_Original_MarketDocument.bid_BidTimeSeries.mRID"
        point = f"<Period><Point><quantity>{mw}</quantity><price.amount>{price}</price.amount></Point></Period>"
        content = f"<revisionNumber>{revision}</revisionNumber><TimeSeries><{name}>{bid}</{name}>{point}</TimeSeries>"
        self.reply("ReserveAllocationResult_MarketDocument", content)


@pytest.fixture
def tso(venues, tmp_path):
    (folder := tmp_path / "tso").mkdir()
    venues.write_text(SETTINGS.format(folder))
    return Tso(folder)


def test_bids_are_unknown_until_acknowledged_and_filled_as_the_results_say(desk, tso):
    desk.start([Market.FCR], venues={"fcr": "tso"})
    for start in "08:00", "12:00", "16:00":
        desk.enter(3, 10, start, "fcr")
    assert desk.visit("07:31") == ["unknown"] * 3
    (first,) = tso.fetch()
    (tso.folder / "inbox" / "half.xml").write_text("<Acknowledgement_Mar")
    desk.enter(1, 10, "20:00", "fcr")
    assert (desk.visit("07:40"), tso.fetch()) == (["unknown"] * 3 + ["queued"], [])

    tso.acknowledge(first, "A03", rejected=texts(first, "mRID")[3])
    assert desk.visit("07:41") == ["submitted", "submitted", "rejected", "unknown"]
    (second,) = tso.fetch()
    tso.acknowledge(second, "A02")
    assert desk.visit("07:42") == ["submitted", "submitted", "rejected", "rejected"]

    tso.award(texts(first, "mRID")[1], 2, "31.50")
    assert desk.visit("08:30")[:2] == ["partly-filled", "submitted"]
    tso.award(texts(first, "mRID")[2], 0, 0)
    assert desk.visit("08:31")[:2] == ["partly-filled", "unfilled"]
    assert [(fill.mw, fill.price, fill.simulated) for fill in desk.orders()[0].fills] == [(2, Decimal("31.5"), False)]


def test_a_days_trades_are_nominated_once_and_the_answer_is_kept(desk, tso):
    api = desk.start([Market.DAY_AHEAD], "11:30", mode="approval", schedule_venue="tso")
    desk.enter(2, -20, "00:00")
    desk.tick("13:00")
    desk.visit("13:01")
    (schedule,) = tso.fetch()
    desk.visit("13:02")
    assert (texts(schedule, "quantity")[:2], tso.fetch()) == (["2.000", "0.000"], [])
    tso.acknowledge(schedule)
    desk.visit("13:03")
    assert [(one["revision"], one["state"]) for one in api.get("/v1/nominations").json()["items"]] == [(1, "accepted")]
