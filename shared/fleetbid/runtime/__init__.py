"""What every service runs on: settings, the clock, the database, and the delivery of events."""
