import pytest

from fleetbid.events import Envelope, OrdersProposed, UnreadableEventError
from fleetbid.markets.products import Market
from fleetbid.pools import Pool
from tests.builders import account, gate, order

GATE = gate("afrr", "2025-10-26")
EVENT = OrdersProposed(
    pool_id="pool",
    moment=GATE.bids_at,
    gate=GATE,
    pool=Pool("pool", (Market.AFRR,), GATE.bids_at, GATE.day),
    orders=(order(GATE, 0, 2, "10.10"),),
    basis=account(GATE.bids_at).snapshot,
)


def test_an_event_arrives_as_it_was_sent():
    assert (
        Envelope.model_validate_json(Envelope.around(EVENT, EVENT.moment, replayed=False).model_dump_json()).open()
        == EVENT
    )


def test_an_events_id_follows_from_what_it_says():
    assert EVENT.id == "OrdersProposed/pool/afrr-2025-10-26"


@pytest.mark.parametrize("change", [{"version": 2}, {"type": "Rumour"}, {"payload": {}}])
def test_an_unknown_version_or_shape_is_refused(change):
    with pytest.raises(UnreadableEventError):
        Envelope.around(EVENT, EVENT.moment, replayed=False).model_copy(update=change).open()


def test_a_field_added_by_a_later_release_is_passed_over():
    envelope = Envelope.around(EVENT, EVENT.moment, replayed=False)
    assert envelope.model_copy(update={"payload": envelope.payload | {"colour": "red"}}).open() == EVENT
