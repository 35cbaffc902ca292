"""An owner's statement in words, for the screen, the workbook and the credit note.

Each amount has the sign that it has in the JSON. A label says whether it is added or taken off.
"""

from collections.abc import Iterator, Sequence
from decimal import Decimal
from typing import NamedTuple

from fleetbid.contracts import Contract, ContractKind
from fleetbid.markets.products import Market
from fleetbid.money import exact, to_cents
from fleetbid_settlement.core.battery_lines import BatteryLine, PayoutLine
from fleetbid_settlement.core.owner_statement import OwnerStatement
from fleetbid_settlement.core.payouts import Payout


class Words(NamedTuple):
    english: str
    german: str


class Table(NamedTuple):
    title: Words
    header: Sequence[Words]
    rows: Sequence[Sequence[object]]
    """A cell is `Words`, a user's text, a number, a day or None."""
    with_total: bool = False
    by_battery: bool = False


_PAPER = Words(
    "Paper money: this includes simulated trades, and is not to be paid.",
    "Simulation: Die Beträge enthalten simulierte Geschäfte und sind nicht auszuzahlen.",
)
_PROVISIONAL = Words(
    "Provisional: the month is still running, or an imbalance price or a meter value is an estimate.",
    "Vorläufig: Der Monat läuft noch, oder ein Ausgleichsenergiepreis oder ein Messwert ist geschätzt.",
)
_MARKETS: dict[str, Words] = {
    Market.DAY_AHEAD: Words("Day-ahead", "Day-Ahead"),
    Market.INTRADAY: Words("Intraday", "Intraday"),
    **{market: Words(market.label, market.label) for market in Market if market.is_reserve},
    "otc": Words("OTC", "OTC"),
    "imbalance": Words("Imbalance", "Ausgleichsenergie"),
    "fees": Words("Exchange fees", "Börsenentgelte"),
}
_KINDS = {
    ContractKind.SHARE: Words("A share of the result", "Anteil am Ergebnis"),
    ContractKind.RENT: Words("A fixed rent", "Feste Miete"),
    ContractKind.FLOOR: Words("A share, and at least a floor", "Anteil mit Mindestvergütung"),
    ContractKind.SIZE_FEE: Words("A fee that falls with size", "Entgelt nach Größe"),
    ContractKind.TOLLING: Words("Tolling", "Tolling"),
    ContractKind.FLOOR_SHARE: Words("A floor, and a share above it", "Mindestvergütung und Anteil darüber"),
}
_BATTERY, _EUR, _NOTHING = Words("Battery", "Batterie"), Words("EUR", "EUR"), Words("", "")
_AVAILABILITY, _POWER = Words("Availability, %", "Verfügbarkeit, %"), Words("Power, kW", "Leistung, kW")
_DAYS, _REVENUE = Words("Days", "Tage"), Words("Revenue", "Erlös")
_PER_MW = Words("Revenue, EUR/MW", "Erlös, EUR/MW")
_TO_PAY = {
    "total_revenue_eur": _REVENUE,
    "wear_eur": Words("Less wear", "Abzüglich Verschleiß"),
    "result_eur": Words("Result", "Ergebnis"),
    "fee_eur": Words("Less the aggregator's fee", "Abzüglich Entgelt"),
    "payout_eur": Words("Payout", "Vergütung"),
}
_NET = Words("Net", "Netto")
_VAT, _DUE = Words("VAT", "Umsatzsteuer"), Words("Amount due", "Brutto")
_INCLUDED = {
    "corrections_eur": Words("Corrections, included", "Korrekturen, enthalten"),
    "availability_cut_eur": Words("Cut for availability, included", "Kürzung wegen Verfügbarkeit, enthalten"),
    "site_eur": Words("Saved at the site, not paid out", "Ersparnis am Standort, nicht ausgezahlt"),
}


def marks(lines: Sequence[Payout]) -> list[Words]:
    """What must be said wherever these amounts are shown."""
    paper = [_PAPER] if any(line.simulated for line in lines) else []
    return paper + ([_PROVISIONAL] if any(line.provisional for line in lines) else [])


def in_english(cell: object) -> object:
    return cell.english if isinstance(cell, Words) else cell


def amount_due(statement: OwnerStatement) -> Table:
    """A row for each pool and contract."""
    days = Words("From", "Von"), Words("To", "Bis")
    header = Words("Pool", "Pool"), *days, _NET, Words("VAT, %", "Steuersatz, %"), _VAT, _DUE

    def pool(one: Payout) -> object:
        return Words(f"{one.pool_id} (paper)", f"{one.pool_id} (Simulation)") if one.simulated else one.pool_id

    rows: list[Sequence[object]] = [
        (pool(one), one.first_day, one.last_day, one.net_eur, _percent(one.vat_rate), one.vat_eur, one.amount_due_eur)
        for one in statement.lines
    ]
    rows += [(Words("Total", "Summe"), "", "", statement.net_eur, "", statement.vat_eur, statement.amount_due_eur)]
    return Table(Words("Due to the owner, in EUR", "Gutschriftbetrag in EUR"), header, rows, with_total=True)


def details(line: PayoutLine) -> list[Table]:
    markets = [*(name for name in _MARKETS if name in line.revenue_eur), *sorted(line.revenue_eur.keys() - _MARKETS)]
    labels = [_MARKETS.get(name, Words(name, name)) for name in markets]
    money: list[Sequence[object]] = [
        *((label, line.revenue_eur[name]) for name, label in zip(markets, labels, strict=True)),
        *((label, getattr(line, name)) for name, label in _TO_PAY.items()),
        (Words("Plus the wear set aside", "Zuzüglich Verschleißrücklage"), line.wear_eur),
        (_NET, line.net_eur),
        (_VAT, line.vat_eur),
        (_DUE, line.amount_due_eur),
    ]
    included = {
        name: label
        for name, label in _INCLUDED.items()
        if name == "corrections_eur" or any(getattr(one, name) for one in line.batteries)
    }
    paid = {name: label for name, label in _TO_PAY.items() if name != "result_eur"}
    paid |= {"net_eur": Words("Net, with wear", "Netto, mit Verschleiß"), "vat_eur": _VAT, "amount_due_eur": _DUE}
    use = _DAYS, _POWER, _AVAILABILITY, Words("Cycles", "Zyklen"), Words("Warranty's cycles", "Zyklen laut Garantie")

    def by_battery(title: Words, header: Sequence[Words], rows: Iterator[Sequence[object]]) -> Table:
        names = (one.battery or Words("Not recorded", "Nicht erfasst") for one in line.batteries)
        cells = [(name, *row) for name, row in zip(names, rows, strict=True)]
        return Table(title, (_BATTERY, *header), cells, by_battery=True)

    return [
        Table(
            Words(f"Pool {line.pool_id}: the contract", f"Pool {line.pool_id}: Vertrag"),
            (_NOTHING, _NOTHING),
            list(_terms(line)),
        ),
        Table(Words("From revenue to the amount due", "Vom Erlös zur Gutschrift"), (_NOTHING, _EUR), money, True),
        by_battery(Words("Use by battery", "Betrieb je Batterie"), (*use, _PER_MW), map(_use, line.batteries)),
        by_battery(
            Words("Revenue by battery, in EUR", "Erlös je Batterie in EUR"),
            (*labels, _REVENUE),
            ([*map(one.revenue_eur.get, markets), one.total_revenue_eur] for one in line.batteries),
        ),
        by_battery(
            Words("Amount due by battery, in EUR", "Gutschrift je Batterie in EUR"),
            tuple(paid.values()),
            ([getattr(one, name) for name in paid] for one in line.batteries),
        ),
        by_battery(
            Words("Corrections and notes by battery, in EUR", "Korrekturen und Hinweise je Batterie in EUR"),
            tuple(included.values()),
            ([getattr(one, name) for name in included] for one in line.batteries),
        ),
    ]


def _use(one: BatteryLine) -> Sequence[object]:
    cycles = (None if count is None else to_cents(count) for count in (one.cycles, one.warranty_cycles))
    return one.days, _kw(one.power_mw), _measured(one.availability), *cycles, one.revenue_eur_mw


def _terms(line: Payout) -> Iterator[Sequence[object]]:
    if line.contract:
        yield Words("Kind", "Art"), _KINDS[line.contract.kind]
        yield from _amounts(line.contract)
    yield Words("Settled under it from", "Abgerechnet vom"), line.first_day
    yield Words("Settled under it to", "Abgerechnet bis"), line.last_day
    yield _DAYS, line.days
    yield _POWER, _kw(line.power_mw)
    yield _AVAILABILITY, _measured(line.availability)
    yield _PER_MW, line.revenue_eur_mw
    for name, label in _INCLUDED.items():
        if eur := getattr(line, name):
            yield Words(*(f"{text}, EUR" for text in label)), eur


def _amounts(contract: Contract) -> Iterator[Sequence[object]]:
    if contract.eur_kw_month is not None:
        yield Words("EUR for each kW and month", "EUR je kW und Monat"), _plain(contract.eur_kw_month)
    if contract.owner_share is not None:
        yield Words("The owner's share, %", "Anteil des Eigentümers, %"), _percent(contract.owner_share)
    for fee, kw in zip((contract.fee_small, contract.fee_large), contract.sizes_kw, strict=True):
        if fee is not None:
            yield Words(f"Fee at {_plain(kw)} kW, %", f"Entgelt bei {_plain(kw)} kW, %"), _percent(fee)
    if (guaranteed := contract.guaranteed_availability) is not None:
        yield Words("Guaranteed availability, %", "Garantierte Verfügbarkeit, %"), _percent(guaranteed)


def _plain(number: Decimal) -> Decimal:
    """Without zeros at its end, and without an exponent."""
    return Decimal(f"{number.normalize():f}")


def _percent(share: Decimal) -> Decimal:
    return _plain(100 * share)


def _kw(mw: float) -> Decimal:
    return _plain(round(1000 * exact(mw), 3))


def _measured(availability: float | None) -> Decimal | None:
    return None if availability is None else to_cents(100 * exact(availability))
