"""From exposures and events to one row per unit: what `attribute` does, on every engine."""
