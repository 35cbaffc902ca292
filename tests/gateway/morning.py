"""The organisation acme at 08:46, on the day before clocks go back: FCR is awarded, and aFRR bids await approval."""

from fleetbid.runtime.alerts import AlertKind, raise_alert
from tests.api_client import client_of
from tests.builders import berlin, import_prices
from tests.desk import Desk

NOW = berlin("2025-10-25T08:46")
MARKUP = "<script>window.ran=1<img src=x onerror=window.ran=1>"
NAMES = (MARKUP, "=1+1", "'; --")
FLEET = "id,power_mw,energy_mwh,control_area,owner\nacme-depot,6,12,tennet,acme-farm\n" + "".join(
    f"{n},2,4,tennet,{n}\n" for n in NAMES
)
SITE = {
    "battery": {"id": "acme-depot", "power_mw": 1, "energy_mwh": 1},
    "meter": {"start": "2025-10-24T08:00:00Z", "load_mw": [1, 2]},
}


def trade_a_morning(platform, clock, samples):
    """Returns the ids of acme's things."""
    clock.now = berlin("2025-10-25T07:30")
    import_prices(platform, samples / "market.csv")
    desk = Desk(platform, clock)
    admin = client_of(platform, "admin", "acme", name="acme's first")

    def write(method, path, **body):
        reply = admin.request(method, f"/v1/{path}", json=body)
        assert reply.is_success, reply.text
        return reply.json()

    admin.post("/v1/fleet-imports", content=FLEET).raise_for_status()
    write(
        "POST",
        "pools",
        id="north",
        markets=["day-ahead", "fcr", "afrr"],
        batteries=["acme-depot", *NAMES],
        backing=False,
        capacity_only=True,
    )
    with platform.database.transaction() as session:
        raise_alert(session, AlertKind.SHORTFALL, "acme", f"{MARKUP} fell short", clock.now, "north")
    desk.tick("07:45", "08:30")
    write("PUT", "pools/north/controls", mode="approval")
    desk.tick("08:45")
    start = "2025-10-26T19:00:00+01:00"
    order = write("POST", "orders", pool_id="north", market="day-ahead", start=start, mw=3, price=200, note=MARKUP)
    backtest = write(
        "POST",
        "backtests",
        name=MARKUP,
        pool_id="north",
        first_day="2025-10-24",
        last_day="2025-10-24",
        capacity_only=True,
    )
    valuation = write("POST", "valuations", pool_id="north", revenue_eur=1e6, assumptions={"cost_eur_kwh": 200})
    days = {"first_day": "2030-06-03", "last_day": "2030-06-03"}
    simulation = write("POST", "simulations", name="acme's future", scenario="2030", **days)
    terms = {"market": "otc", "start": "2025-11-15T18:00Z", "end": "2025-11-15T19:00Z", "mw": 1, "price": 90}
    trade = write("POST", "trades", pool_id="north", reference=MARKUP, **terms)
    return {
        "pool_id": "north",
        "gate_id": "afrr-2025-10-26",
        "order_id": order["id"],
        "trade_id": trade["id"],
        "limit_id": write(
            "POST", "availability", id="acme-depot", start="2025-10-30T10:00Z", end="2025-10-30T11:00Z", max_export_mw=0
        )["id"],
        "backtest_id": backtest["id"],
        "valuation_id": valuation["id"],
        "simulation_id": simulation["id"],
        "site_run_id": write("POST", "site-runs", name=MARKUP, **SITE)["id"],
        "key_id": write("POST", "keys", name="acme's spare", role="viewer")["id"],
        "battery_id": "acme-depot",
        "batteries": ["acme-depot"],
        "owner_id": "acme-farm",
        "name": "day_ahead_eur_mwh",
        "when": "2025-10",
        "month": "2025-10",
        "day": "2025-10-26",
        "first_day": "2025-10-26",
        "last_day": "2025-10-26",
    }


def with_ids(value, ids):
    """The same parameters or body, naming acme's things."""
    if isinstance(value, list):
        return [with_ids(one, ids) for one in value]
    if isinstance(value, dict):
        named = {name: ids[name] for name, one in value.items() if name in ids and "{" not in str(one)}
        return {name: with_ids(one, ids) for name, one in value.items()} | named
    return value


def example_body(document, operation):
    def example(schema):
        if "$ref" in schema:
            return example(document["components"]["schemas"][schema["$ref"].rpartition("/")[2]])
        return [example(schema["items"])] if schema.get("type") == "array" else schema["examples"][0]

    content = operation.get("requestBody", {}).get("content", {})
    return example(content["application/json"]["schema"]) if "application/json" in content else None
