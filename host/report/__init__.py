"""Self-contained HTML reports: `page` lays out what `plots` and `pictures` draw."""
