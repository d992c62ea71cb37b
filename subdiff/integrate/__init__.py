"""Time integration of any system Σ w D^α (M y) = f(t, y). Nothing here knows a mesh."""
