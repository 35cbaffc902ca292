"""The five publishers on loopback. They show a simulated market as far as it is published on the test's clock."""

import json
import re
from collections import defaultdict
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from functools import cache
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import parse_qsl, urlsplit

import numpy as np

from fleetbid.series.history import MarketData
from fleetbid.time import (
    BERLIN,
    DAY,
    HOUR,
    QUARTER_HOUR,
    Period,
    day_period,
    days_between,
    days_of,
    delivery_day,
    from_seconds,
    to_seconds,
)
from tests.builders import RULES, sample_prices, series
from tests.market_data.documents import DE_LU, NO_DATA, entsoe_period, entsoe_prices, entsoe_reply, workbook

FIRST_DAY, LAST_DAY = date(2025, 9, 24), date(2025, 10, 29)
SOURCES = ("smard", "energy-charts", "entsoe", "regelleistung", "netztransparenz")
SECRETS = {"ENTSOE_TOKEN": "t0k3n", "NETZTRANSPARENZ_CLIENT_ID": "cm_app", "NETZTRANSPARENZ_CLIENT_SECRET": "s3cr3t"}
PLANTS = {"solar": "B16", "wind_offshore": "B18", "wind_onshore": "B19"}
FILTERS = {"4169": "day_ahead_eur", "410": "load", "411": "load_forecast", "4067": "wind_onshore", "4068": "solar"}
FILTERS |= {"1225": "wind_offshore", "123": "wind_onshore_forecast", "3791": "wind_offshore_forecast"}
FILTERS |= {"125": "solar_forecast"}
RESOURCES = {"AktivierteSRL": "afrr", "AktivierteMRL": "mfrr"}


@cache
def truth():
    quarter_hours, dice = day_period(FIRST_DAY, LAST_DAY).split(QUARTER_HOUR), np.random.default_rng(4)
    levels = {f"{what}{kind}_mw": 50_000 for what in ("load", *PLANTS) for kind in ("", "_forecast")}
    levels |= {f"{reserve}_{way}_activated_mw": 300 for reserve in ("afrr", "mfrr") for way in ("up", "down")}
    levels |= {"intraday_eur_mwh": 90, "imbalance_eur_mwh": 120, "ida1_eur_mwh": 80}
    made_up = [
        series(name, quarter_hours, level + dice.integers(-200, 200, len(quarter_hours)) / 4)
        for name, level in levels.items()
    ]
    prices = sample_prices(FIRST_DAY, LAST_DAY, seed=1)
    mfrr = [
        replace(one, name="m" + one.name[1:], values=(one.values + 1).round(2)) for one in prices if "afrr" in one.name
    ]
    return {one.name: one for one in [*mfrr, *prices, *made_up]}


@cache
def _market():
    return MarketData(truth().values(), RULES)


class Publishers:
    def __init__(self, clock):
        self.clock, self.requests, self.tokens = clock, [], {}
        self.faults = defaultdict(list)
        """For each source, replies or functions that stand in for its next answers; None lets one through."""
        self.down, self.withheld, self.change = set(), set(), lambda source, values: values

    def asked(self, source):
        return [(path, query) for name, path, query, _ in self.requests if name == source]

    def answer(self, source, path, query, headers):
        self.requests.append((source, path, query, self.clock()))
        if source in self.down:
            return 503, "<html>Maintenance</html>"
        if self.faults[source] and (fault := self.faults[source].pop(0)):
            return fault() if callable(fault) else fault
        return getattr(self, source.replace("-", "_"))(path, query | {"bearer": headers.get("Authorization")})

    def _rows(self, source, name, period):
        known = _market().as_of(self.clock()).read(name, period)
        rows = zip(known.starts.tolist(), known.ends.tolist(), self.change(source, known.values).tolist(), strict=True)
        return [] if name in self.withheld else list(rows)

    def smard(self, path, _):
        days = days_between(FIRST_DAY - 7 * DAY, delivery_day(self.clock()) + 7 * DAY)
        weeks = {1000 * to_seconds(day_period(day).start): day for day in days if day.weekday() == 0}
        if re.fullmatch(r"\d+/DE-LU/index_quarterhour.json", path):
            return 200, json.dumps({"timestamps": list(weeks)})
        number, stamp = re.fullmatch(r"(\d+)/DE-LU/\1_DE-LU_quarterhour_(\d+).json", path).groups()
        week, is_price = day_period(weeks[int(stamp)], weeks[int(stamp)] + 6 * DAY), number == "4169"
        rows = self._rows("smard", FILTERS[number] + ("_mwh" if is_price else "_mw"), week)
        slots = {at: value if is_price else value / 4 for start, end, value in rows for at in range(start, end, 900)}
        pairs = [[1000 * at, slots.get(at)] for at in week.edges(QUARTER_HOUR)[:-1].tolist()]
        return 200, json.dumps({"meta_data": {"version": 1, "created": 0}, "series": pairs})

    def energy_charts(self, path, query):
        recent = [at for source, asked, _, at in self.requests if (source, asked) == ("energy-charts", path)]
        if sum(self.clock() - at < HOUR / 60 for at in recent) > 4 + 2:
            return 429, "", {"Retry-After": "30"}
        period = Period(*(datetime.fromisoformat(query[edge]) for edge in ("start", "end")))
        if path == "v2/frequency":
            assert period.hours <= 72
            moments = (from_seconds(to_seconds(period.start + HOUR) + n).astimezone(BERLIN) for n in range(90))
            data = [{"timestamp": at.isoformat(), "values": {"frequency": 50 + at.second / 1000}} for at in moments]
            return 200, json.dumps({"schema_version": "2", "unit": "Hz", "series": [{"id": "frequency"}], "data": data})
        names = {"price": ["day_ahead_eur_mwh"], "public_power": [f"{what}_mw" for what in ("load", *PLANTS)]}
        names = names.get(path) or [f"{query['production_type']}_forecast_mw"]
        columns = [self._rows("energy-charts", name, period) for name in names]
        if not columns[0]:
            return 404, "no content available"
        reply, values = {"unix_seconds": [row[0] for row in columns[0]]}, [[row[2] for row in one] for one in columns]
        if path == "price":
            return 200, json.dumps(reply | {"price": values[0], "unit": "EUR / MWh", "license_info": "CC BY 4.0"})
        if path == "public_power":
            labels = (name[:-3].replace("_", " ").capitalize() for name in names)
            kinds = [{"name": label, "data": data} for label, data in zip(labels, values, strict=True)]
            return 200, json.dumps(reply | {"production_types": kinds})
        return 200, json.dumps(reply | {"forecast_values": values[0]})

    def entsoe(self, _, query):
        if query["securityToken"] != SECRETS["ENTSOE_TOKEN"]:
            return 401, "<html>Unauthorized</html>"
        edges = (datetime.strptime(query[edge] + "Z", "%Y%m%d%H%M%z") for edge in ("periodStart", "periodEnd"))
        period, kind, process = Period(*edges), query["documentType"], query.get("processType", "")
        if period.hours > 24 * (365 if kind == "A44" else 30):
            return 400, NO_DATA.replace("No matching data found", "Provided time interval is larger than allowed")
        parts = self._entsoe_prices(period, query) if kind == "A44" else self._entsoe_grid(period, kind, process)
        parts = parts[int(query.get("offset", 0)) :][:100]
        return 200, entsoe_reply(*parts, kind=kind, process=process) if parts else NO_DATA

    def _curve(self, name, period):
        """As curve type A03, which leaves out a point that equals the one before."""
        if not (rows := self._rows("entsoe", name, period)):
            return None
        points = {n + 1: row[2] for n, row in enumerate(rows) if not n or row[2] != rows[n - 1][2]}
        edges = (f"{from_seconds(at):%Y-%m-%dT%H:%MZ}" for at in (rows[0][0], rows[-1][1]))
        return *edges, (rows[0][1] - rows[0][0]) // 60, points

    def _entsoe_prices(self, period, query):
        """EXAA's prices come too, and come first."""
        contract, parts = query["contract_MarketAgreement.type"], []
        name = "day_ahead_eur_mwh" if contract == "A01" else "ida1_eur_mwh"
        for day in days_of(period):
            if curve := self._curve(name, day_period(day)):
                parts += [entsoe_prices(*curve[:2], 15, {1: 999}, sequence=2)] * 2 * (contract == "A01")
                parts.append(entsoe_prices(*curve, contract=contract))
        return parts

    def _entsoe_grid(self, period, kind, process):
        domain, parts = f"{'out' if kind == 'A65' else 'in'}BiddingZone_Domain.mRID", []
        for what, code in ({"load": ""} if kind == "A65" else PLANTS).items():
            if curve := self._curve(f"{what}{'_forecast' * (process == 'A01')}_mw", period):
                head = f"<{domain}>{DE_LU}</{domain}><MktPSRType><psrType>{code}</psrType></MktPSRType>"
                parts.append(f"<TimeSeries>{head}{entsoe_period(*curve, tag='quantity')}</TimeSeries>")
        return parts

    def regelleistung(self, path, query):
        if path == "tenders/files":
            name = f"RESULT_OVERVIEW_CAPACITY_MARKET_{query['productTypes']}_{query['from']}_{query['to']}.xlsx"
            return 200, json.dumps([{"fileName": name, "fileType": "RESULTS", "dateRangeType": "MONTH"}])
        if path == "tenders/results/anonymous":
            header = ["DELIVERY_DATE", "TYPE_OF_RESERVES", "PRODUCT", "ENERGY_PRICE_[EUR/MWh]"]
            header += ["ENERGY_PRICE_PAYMENT_DIRECTION", "ALLOCATED_CAPACITY_[MW]", "COUNTRY"]
            products = [(f"{way}_{n:03}", n) for way in ("POS", "NEG") for n in range(1, 97)]
            rows = [
                [query["deliveryDate"], query["productType"], *one, "GRID_TO_PROVIDER", 5, "DE"] for one in products
            ]
            return 200, workbook([header, *rows])
        product, *days = (
            path[:-5].split("_")[-3:] if "files/" in path else (query["productType"], query["deliveryDate"])
        )
        period = day_period(*map(date.fromisoformat, days))
        column, names = "GERMANY_SETTLEMENTCAPACITY_PRICE_[EUR/MW]", {"NEGPOS": "fcr_eur_mw"}
        if product != "FCR":
            column = "GERMANY_MARGINAL_CAPACITY_PRICE_[(EUR/MW)/h]"
            names = {
                sign: f"{product.lower()}_{way}_marginal_eur_mw_h" for sign, way in (("POS", "up"), ("NEG", "down"))
            }
        rows = [["DATE_FROM", "TYPE_OF_RESERVES", "PRODUCT", column]]
        for sign, name in names.items():
            for start, _, price in self._rows("regelleistung", name, period):
                at = from_seconds(start).astimezone(BERLIN)
                rows.append([at.date(), product, f"{sign}_{at.hour:02}_{at.hour + 4:02}", price])
        return 200, workbook(rows)

    def netztransparenz(self, path, query):
        if path == "token":
            if [query.get("client_id"), query.get("client_secret")] != list(SECRETS.values())[1:]:
                return 400, '{"error": "invalid_client"}'
            self.tokens[token := f"jwt-{len(self.requests)}"] = self.clock() + HOUR
            return 200, json.dumps({"access_token": token, "expires_in": 3600})
        if self.tokens.get(str(query["bearer"]).removeprefix("Bearer "), self.clock()) <= self.clock():
            return 401, ""
        *resource, first, last = path.removeprefix("data/NrvSaldo/").split("/")
        period = Period(*(datetime.fromisoformat(edge).replace(tzinfo=UTC) for edge in (first, last)))
        if period.hours > 365 * 24:
            return 500, ""
        header, line = (
            "Datum;Zeitzone;von;bis;Datenkategorie;Datentyp;Einheit;",
            "{0:%d.%m.%Y};UTC;{0:%H:%M};{1:%H:%M};",
        )
        if reserve := RESOURCES.get(resource[0]):
            header += "Deutschland (Positiv);Deutschland (Negativ)"
            line, names = f"{line}{resource[0]};Betrieblich;MW", [f"{reserve}_{w}_activated_mw" for w in ("up", "down")]
        elif resource[0] == "reBAP":
            header += "reBAP unterdeckt;reBAP ueberdeckt"
            line, names = line + "reBAP;Qualitaetsgesichert;EUR/MWh", ["imbalance_eur_mwh"] * 2
        else:
            header = "Datum von;(Uhrzeit) von;Zeitzone von;(Uhrzeit) bis;Zeitzone bis;ID AEP in €/MWh"
            line, names = "{0:%Y-%m-%d};{0:%H:%M};UTC;{1:%H:%M};UTC", ["intraday_eur_mwh"]
        lines = [
            line.format(*map(from_seconds, rows[0][:2])) + "".join(f";{row[2]:.3f}".replace(".", ",") for row in rows)
            for rows in zip(*(self._rows("netztransparenz", name, period) for name in names), strict=True)
        ]
        return 200, "\r\n".join([header, *lines, ""])


@contextmanager
def serving(publishers):
    """Yields the settings that point every feed here."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            address, form = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            source, _, path = address.path[1:].partition("/")
            if not (reply := publishers.answer(source, path, dict(parse_qsl(address.query or form)), self.headers)):
                return
            status, body, *headers = reply
            with suppress(ConnectionError):
                self.send_response_only(status)
                for name, value in (headers[0] if headers else {}).items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body.encode() if isinstance(body, str) else body)

        do_POST = do_GET

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.01,)).start()
        base = f"http://127.0.0.1:{server.server_port}"
        urls = {f"{source.upper().replace('-', '_')}_URL": f"{base}/{source}" for source in SOURCES}
        try:
            yield urls | SECRETS | {"NETZTRANSPARENZ_TOKEN_URL": f"{base}/netztransparenz/token"}
        finally:
            server.shutdown()
