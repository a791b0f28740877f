"""Closed-loop demonstrations on the simulated panel, and their report."""
