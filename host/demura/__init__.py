"""The demura fit: from captures of a panel to its curves and coefficient tables."""
