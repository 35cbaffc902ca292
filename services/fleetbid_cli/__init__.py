"""The fleetbid command: the only place that wires everything together."""
