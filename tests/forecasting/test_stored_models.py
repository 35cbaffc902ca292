import asyncio
import json
import os
import subprocess
from dataclasses import replace
from decimal import Decimal

import httpx

from fleetbid.series.history import MarketData
from fleetbid_cli.arguments import load_request
from fleetbid_forecasting.core.forecast import Forecaster
from fleetbid_forecasting.store import DatabaseModelStore
from fleetbid_gateway.app import create_app
from fleetbid_gateway.store import create_key
from fleetbid_market_data.core.series_file import write_series_file
from fleetbid_platform.replay import stored_record
from fleetbid_platform.wiring import routers
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import configure_backtest
from tests.builders import COMMAND, REFERENCE_FLEET, RULES
from tests.forecasting.markets import market


def test_a_replay_in_another_process_trains_stores_and_scores_the_models_of_a_backtest(platform, tmp_path):
    fleet, prices, day = tmp_path / "fleet.csv", tmp_path / "market.csv", "2025-10-01"
    fleet.write_text(REFERENCE_FLEET)
    prices.write_text(write_series_file(list(market().values())))
    replayed = subprocess.run(
        [
            *COMMAND,
            "replay",
            "--fleet",
            fleet,
            "--data",
            prices,
            "--from",
            day,
            "--to",
            day,
            "--capacity-only",
            "--json",
        ],
        env=os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "2", "PYTHONHASHSEED": "7"},
        capture_output=True,
        check=True,
    )
    result = json.loads(replayed.stdout)
    config = configure_backtest(replace(load_request(fleet, [prices], day, day, None, "0"), capacity_only=True))
    pool = config.pool(result["pool_id"])
    tested, gate = backtest(config, pool), config.gates()[-1]
    with platform.database.transaction() as session:
        stored, key = stored_record(session, config, pool), create_key(session, platform.clock())
        known = MarketData(config.request.dataset.series.values(), RULES).as_of(gate.bids_at)
        from_the_store = Forecaster(RULES).forecast(gate, pool, known, DatabaseModelStore(session, platform.database))
        assert not session.new
    assert (stored.ledger, stored.forecasts) == (tested.ledger, tested.forecasts)
    assert from_the_store == tested.forecasts[-1][1]

    transport = httpx.ASGITransport(create_app(platform, routers()))
    client = httpx.AsyncClient(transport=transport, base_url="http://localhost", headers={"X-API-Key": key})

    def get(path, **params):
        return asyncio.run(client.get(f"/v1/forecasts/{path}", params=params))

    models = {model["id"] for model in get("models").json()["items"]}
    assert set(from_the_store.of("day_ahead_eur_mwh").version.split("+")) < models
    wanted = {"pool_id": pool.id, "first_day": day, "last_day": day}
    scores = get("scores", **wanted).json()
    assert [(one["model"], one["prices"]) for one in scores] == [("ensemble", n) for n in (6, 6, 96, 6)]
    assert sum(Decimal(one["earned_eur"]) for one in scores) == sum(tested.earnings(config).revenue_eur.values())
    assert "1 to 366 days" in get("scores", **wanted | {"last_day": "2027-01-01"}).json()["detail"]
