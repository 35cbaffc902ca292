"""Wires the services to their ports and runs them: the server, replays, replicas, workers and jobs."""
