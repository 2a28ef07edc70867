"""One module for each kind of work. Each has a `main` that prints its table."""
