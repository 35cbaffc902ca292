"""The work that needs the database as well as the core. Handlers, routes and commands call it."""
