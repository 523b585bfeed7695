"""One method a file: its conditions, its default step and its update."""
