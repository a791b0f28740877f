"""Per-pixel gain and offset."""
