"""Batteries that are to be registered, and what is wrong with them."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from fleetbid.assets import Battery
from fleetbid.contracts import Contract
from fleetbid.errors import InputError
from fleetbid.markets.products import Market

_MOST_LISTED = 1000


@dataclass(frozen=True)
class Entry:
    """A battery that is to be registered."""

    place: str
    """Where the user wrote it, for messages."""
    battery: Battery
    pool_id: str | None = None
    pool_markets: tuple[Market, ...] = ()
    """Those that its pool is to trade, if the file says."""


@dataclass
class Problems:
    """Collects all that is wrong, so that the user can mend it in one go."""

    found: list[str] = field(default_factory=list)

    def add(self, place: str, cause: object) -> None:
        self.found.append(text if (text := str(cause)).startswith(f"{place}: ") else f"{place}: {text}")

    def refuse(self) -> None:
        if len(self.found) > 1:
            unlisted = len(self.found) - _MOST_LISTED
            more = [f"and {unlisted:,} more"] if unlisted > 0 else []
            raise InputError("\n".join([f"{len(self.found):,} problems:", *self.found[:_MOST_LISTED], *more]))
        if self.found:
            raise InputError(self.found[0])


def markets_by_pool(entries: Iterable[Entry], problems: Problems) -> dict[str, tuple[Market, ...]]:
    """They may stand in any of a pool's rows, but those must agree."""
    first: dict[str, Entry] = {}
    for entry in entries:
        if entry.pool_id and entry.pool_markets:
            other = first.setdefault(entry.pool_id, entry)
            if other.pool_markets != entry.pool_markets:
                problems.add(entry.place, f"the pool {entry.pool_id[:70]!r} has other pool_markets in {other.place}")
    return {pool_id: entry.pool_markets for pool_id, entry in first.items()}


def check_contracts(entries: Iterable[Entry], problems: Problems) -> None:
    """A contract is the owner's, so it may stand in any of their rows, but they must agree."""
    first: dict[str | None, tuple[Contract, str]] = {}
    for entry in entries:
        if (terms := entry.battery.terms) and terms.contract:
            contract, place = first.setdefault(terms.owner, (terms.contract, entry.place))
            if contract != terms.contract:
                problems.add(entry.place, f"the owner {terms.owner!r} has another contract in {place}")
