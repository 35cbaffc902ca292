"""The Prometheus metrics that a process counts itself. `fleetbid.runtime.probes` adds those of the database."""

from prometheus_client import Counter, Gauge, Histogram

_SECONDS = (0.005, 0.025, 0.1, 0.25, 1, 2.5, 10, 30, 120)

EVENTS = Counter("fleetbid_events", "Tries to handle an event, by outcome", ["service", "event", "outcome"])
HANDLER_SECONDS = Histogram("fleetbid_handler_seconds", "Time in a handler", ["service", "event"], buckets=_SECONDS)
SOLVE_SECONDS = Histogram("fleetbid_solve_seconds", "Time of a solve or a forecast", ["service"], buckets=_SECONDS)
GATE_SECONDS_LEFT = Histogram(
    "fleetbid_gate_seconds_left",
    "Time left until the gate closed, when a live pool's orders were checked",
    ["market"],
    buckets=(0, 60, 180, 300, 600, 780, 840, 900),
)
LOG_LINES_LOST = Counter("fleetbid_log_lines_lost", "Log lines that could not be written, as on a full disk")
CONSUMER_LAG = Gauge("fleetbid_consumer_lag_events", "Events in Kafka still to be read here", ["service", "topic"])
