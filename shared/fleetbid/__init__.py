"""What two or more fleetbid services need. Only `fleetbid.runtime` does I/O or reads a clock."""
