"""What a round finds that someone on call must hear of."""

from datetime import datetime
from typing import NamedTuple

import structlog

from fleetbid.pools import SetPoint
from fleetbid.runtime.alerts import AlertKind, is_worse
from fleetbid.time import Floats
from fleetbid_aggregator.core.fleet import Fleet, Mask
from fleetbid_aggregator.core.metering import is_distrusted
from fleetbid_aggregator.core.telemetry import STATES, Rows, State

log = structlog.get_logger()

TOPICS = AlertKind.DROPPED_BATTERIES, AlertKind.METER, AlertKind.SHORTFALL
_COMMITMENTS = "its position", "FCR", "upward reserve", "downward reserve"


class Finding(NamedTuple):
    size: float
    """0 if all is well."""
    what: str

    def is_news_after(self, told: float) -> bool:
        return is_worse(self.size, told) if self.size else told != 0


Findings = dict[AlertKind, Finding]


def findings_about(fleet: Fleet, members: Mask, counters: Rows, before: Rows, issued: Rows, now: datetime) -> Findings:
    """A device that has never been heard was never counted on, and so is not dropped."""
    heard = members & (counters["at"] > 0)
    causes = {state: heard & (issued["state"] == STATES.index(state)) for state in (State.SILENT, State.NOT_FOLLOWING)}

    def named(among: Mask) -> str:
        return "; ".join(f"{state}: {fleet.names(own & among)}" for state, own in causes.items() if (own & among).any())

    if newly := named(before["state"] == 0):
        log.warning("batteries dropped", batteries=newly)
    dropped_mw = sum(float(fleet.power_mw @ own) for own in causes.values())
    jumping = members & is_distrusted(counters, now.timestamp())
    set_aside = f"set aside meter readings past the ratings of {fleet.names(jumping)}; their reported power stands in"
    return {
        AlertKind.DROPPED_BATTERIES: Finding(dropped_mw, f"dropped batteries that are {named(heard)}"),
        AlertKind.METER: Finding(float(fleet.power_mw @ jumping), set_aside),
    }


def shortfall_of(set_point: SetPoint, missing_mw: Floats, tolerated_mw: float) -> Findings:
    lacks = ", ".join(f"{mw:.3g} MW of {name}" for name, mw in zip(_COMMITMENTS, missing_mw, strict=True) if mw)
    what = f"lacks {lacks} from {set_point.period}, because its working devices cannot give more"
    size = float(missing_mw.sum())
    return {AlertKind.SHORTFALL: Finding(size if size > tolerated_mw else 0.0, what)}
