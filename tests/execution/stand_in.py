"""Stands in for Nord Pool's auction API on loopback. Like the exchange, it does not recognise a repeated order."""

import json
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Thread
from urllib.parse import urlsplit

import numpy as np

AUCTION = "CWE_QH_DA_1-20251025"


class Exchange:
    def __init__(self, gate):
        self.contracts = {
            f"CWE_QH_DA_1-20251026-{number:02}": {
                "deliveryStart": p.start.isoformat(),
                "deliveryEnd": p.end.isoformat(),
            }
            for number, p in enumerate(gate.periods(), 1)
        }
        self.orders, self.writes, self.price = {}, [], None
        self.faults = []
        """One for each next write: `drop` after taking it, `lose` it, `refuse` it, or None."""
        self.is_down = False

    def standing(self, kind):
        return [order for order in self.orders.values() if order.get(kind)]

    def read(self, path):
        if path == f"auctions/{AUCTION}":
            contracts = [{"id": name, **times} for name, times in self.contracts.items()]
            state = "Open" if self.price is None else "ResultsPublished"
            return {"state": state, "contracts": [{"areaCode": "TTG", "contracts": contracts}]}
        if path == f"auctions/{AUCTION}/orders":
            return {"curveOrders": self.standing("curves") or None, "blockLists": self.standing("blocks")}
        assert path == f"auctions/{AUCTION}/trades"
        return list(self._results())

    def _results(self):
        """One price for the whole day, at which a positive volume buys."""
        own = {"portfolio": "North", "areaCode": "TTG"}
        for order in self.standing("curves"):
            volumes = {
                curve["contractId"]: np.interp(
                    self.price, *zip(*(p.values() for p in curve["curvePoints"]), strict=True)
                )
                for curve in order["curves"]
            }
            yield own | {"orderType": "Curve", "trades": self._trades(volumes)}
        for block in (block for order in self.standing("blocks") for block in order["blocks"]):
            volumes = {period["contractId"]: period["volume"] for period in block["periods"]}
            if (block["price"] - self.price) * sum(volumes.values()) >= 0:
                yield own | {"orderType": "Block", "name": block["name"], "trades": self._trades(volumes)}

    def _trades(self, volumes):
        final = {"price": self.price, "status": "Final"}
        return [
            self.contracts[name] | final | {"volume": abs(round(mw, 1)), "side": "Buy" if mw > 0 else "Sell"}
            for name, mw in volumes.items()
        ]

    def write(self, method, path, body):
        self.writes.append((method, path.split("/")[0], body))
        order_id = path.split("/")[1] if method == "PATCH" else f"order-{len(self.writes)}"
        self.orders[order_id] = self.orders.get(order_id, {"orderId": order_id, "state": "Accepted"}) | body
        return self.orders[order_id]


@contextmanager
def running(exchange):
    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            path = urlsplit(self.path).path.removeprefix("/api/v1/")
            content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            if exchange.is_down:
                return self.reply(503, {})
            if path == "/connect/token":
                return self.reply(200, {"access_token": "t"}) if b"password=open" in content else self.reply(400, {})
            if self.headers["Authorization"] != "Bearer t":
                return self.reply(401, {})
            if self.command == "GET":
                return self.reply(200, exchange.read(path))
            fault = exchange.faults.pop(0) if exchange.faults else None
            if fault == "refuse":
                return self.reply(400, {"detail": "over the portfolio's limit"})
            stored = None if fault == "lose" else exchange.write(self.command, path, json.loads(content))
            return None if fault else self.reply(201, stored)

        do_GET = do_POST = do_PATCH = answer

        def reply(self, status, body):
            self.send_response(status)
            self.end_headers()
            self.wfile.write(json.dumps(body).encode())

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        Thread(target=server.serve_forever, args=(0.01,)).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()
