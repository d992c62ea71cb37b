"""Where the conditions of regions change: their edges, for a mesh to follow or to be measured against."""
