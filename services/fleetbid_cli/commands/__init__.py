"""One module for each group of commands. Each has a `register` function that adds them to the application."""
