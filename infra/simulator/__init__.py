"""A fault simulator: the real services on a moved clock, in a world that misbehaves as one seed says.

Its venue, devices and checks share no code with the services. docs/architecture.md says how to use it.
"""
