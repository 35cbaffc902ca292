"""One module for each group of commands. Each is listed in `main`, which calls its `register`."""
