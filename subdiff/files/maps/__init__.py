"""Maps from files: `source` checks the keys, `reading` tells the format, and the `from_` modules read."""
