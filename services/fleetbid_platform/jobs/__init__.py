"""The long jobs: how they are run, and the studies that the API submits."""
