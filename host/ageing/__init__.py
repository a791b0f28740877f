"""Fitting ageing logs, and what a host does with a running ageing block."""
