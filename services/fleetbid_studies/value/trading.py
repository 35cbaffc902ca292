"""Finds a battery's revenue by trading it on given prices."""

from dataclasses import dataclass, replace

from fleetbid.assets import Battery
from fleetbid.errors import InputError
from fleetbid.investment.results import Run
from fleetbid.investment.sweeps import Trading
from fleetbid.markets.products import Direction, Market, Part, clearing_series
from fleetbid.time import days_of
from fleetbid_studies.backtest import backtest
from fleetbid_studies.config import BacktestConfig, Request, configure_backtest, configure_foresight
from fleetbid_studies.limit import most_earnings
from fleetbid_studies.results import Earnings, Progress
from fleetbid_studies.value.revenues import Revenues
from fleetbid_studies.value.weekly_afrr import WeeklyProduct, with_weekly_afrr

WEEKLY_PRODUCTS = {
    Trading.PEAK_UP: WeeklyProduct(Direction.UP, Part.PEAK),
    Trading.PEAK_DOWN: WeeklyProduct(Direction.DOWN, Part.PEAK),
    Trading.OFF_PEAK_UP: WeeklyProduct(Direction.UP, Part.OFF_PEAK),
    Trading.OFF_PEAK_DOWN: WeeklyProduct(Direction.DOWN, Part.OFF_PEAK),
}


@dataclass(frozen=True)
class Operation:
    """A fleet and its prices, and how it is traded on them."""

    request: Request
    trading: Trading = Trading.OPTIMIZE
    minimum_spread_eur_mwh: float | None = None
    """What each MWh drawn from the cells must earn after losses (Klempp 2015, equation 3-32). It replaces the wear."""

    def config(self) -> BacktestConfig:
        """Refuses what cannot be traded, before any work is done."""
        request = replace(self.request, batteries=tuple(map(self._with_spread, self.request.batteries)))
        if self.trading is Trading.BACKTEST:
            return configure_backtest(request)
        if self.trading is not Trading.OPTIMIZE:
            config = configure_foresight(replace(request, markets=(Market.DAY_AHEAD,)))
            others = set(request.markets or ()) - {Market.DAY_AHEAD}
            return (
                config.noting(f"The chosen markets do not count for the trading {self.trading}.") if others else config
            )
        config = configure_foresight(request)
        if request.markets is None and Market.INTRADAY in config.markets and len(config.markets) > 1:
            note = "Intraday is left out, because its index cannot be traded at; name it among the markets to count it."
            markets = tuple(market for market in config.markets if market is not Market.INTRADAY)
            return replace(config, markets=markets).noting(note)
        return config

    def earnings(self, progress: Progress = lambda _: None) -> Earnings:
        config = self.config()
        if self.trading is Trading.BACKTEST:
            return backtest(config, config.pool("valued"), progress).earnings(config)
        if product := WEEKLY_PRODUCTS.get(self.trading):
            return with_weekly_afrr(config, product)
        return most_earnings(config, each_day_alone=self.trading is Trading.DAILY, progress=progress)

    def revenues(self, progress: Progress = lambda _: None) -> Revenues:
        return Revenues.of_run(Run.model_validate(self.earnings(progress).summary()), self.request.batteries)

    def _with_spread(self, battery: Battery) -> Battery:
        if self.minimum_spread_eur_mwh is None:
            return battery
        return replace(battery, wear_eur_mwh=self.minimum_spread_eur_mwh / battery.discharge_efficiency)


def on_the_same_days(operations: list[Operation]) -> list[Operation]:
    """Ways of trading can be compared only on the days for which all of them have prices."""
    spans = []
    for operation in {one.trading: one for one in operations}.values():
        spans.append(operation.config().span)
        if product := WEEKLY_PRODUCTS.get(operation.trading):
            reserve = operation.request.dataset.series.get(clearing_series(Market.AFRR, product.direction))
            spans += [reserve.span] if reserve else []
    if len(set(spans)) == 1:
        return operations
    request, days = operations[0].request, [days_of(span) for span in spans]
    first_day = request.first_day or max(one[0] for one in days)
    last_day = request.last_day or min(one[-1] for one in days)
    if first_day > last_day:
        raise InputError(f"{request.dataset.sources}: the prices that are needed have no chosen day in common")
    return [replace(one, request=replace(one.request, first_day=first_day, last_day=last_day)) for one in operations]
