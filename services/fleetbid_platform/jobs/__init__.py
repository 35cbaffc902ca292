"""The long jobs: how they are run, and one module for each kind that the API submits."""
