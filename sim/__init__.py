"""Simulator back ends and the simulated panel."""
