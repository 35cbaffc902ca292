"""A client of the gateway in this process."""

import time

import httpx
from anyio.from_thread import start_blocking_portal

from fleetbid.runtime.access import OPERATOR, Role
from fleetbid_gateway.app import create_app
from fleetbid_gateway.store import create_key
from fleetbid_platform.wiring import routers, services
from infra.daemon import wait_until


class _InProcess(httpx.BaseTransport):
    def __init__(self, app):
        self.transport = httpx.ASGITransport(app)

    def handle_request(self, request):
        async def exchange():
            whole = httpx.Request(request.method, request.url, headers=request.headers, content=request.read())
            reply = await self.transport.handle_async_request(whole)
            return httpx.Response(reply.status_code, headers=reply.headers, content=await reply.aread())

        # In a thread of its own, because Playwright keeps an event loop running in the test's.
        with start_blocking_portal() as portal:
            return portal.call(exchange)


def key_for(platform, role="admin", organisation=OPERATOR, name=None, **scope):
    with platform.database.transaction() as session:
        return create_key(session, platform.clock(), name or role, organisation, Role(role), **scope)


def client_of(platform, role="admin", organisation=OPERATOR, app=None, **scope):
    """With a new key. Pass another client's `app` to save building it again."""
    app = app or create_app(platform, routers(), services)
    headers = {"Authorization": f"Bearer {key_for(platform, role, organisation, **scope)}"}
    client = httpx.Client(transport=_InProcess(app), base_url="http://fleetbid.test", headers=headers)
    client.app = app
    return client


def finished_backtest(client, pool_id, day):
    """Of one day, run by whatever process takes the platform's jobs."""
    choices = {"pool_id": pool_id, "first_day": str(day), "last_day": str(day), "forecast": "seasonal"}
    path = "/v1/backtests/" + client.post("/v1/backtests", json=choices | {"capacity_only": True}).json()["id"]
    wait_until(lambda: time.sleep(0.5) or client.get(path).json()["ended_at"], "the backtest")
    return client.get(path).json()
