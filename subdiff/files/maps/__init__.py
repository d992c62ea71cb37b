"""Maps from files: `reading` checks the keys, and `from_meshes`, `from_tables` and `from_rasters` read."""
