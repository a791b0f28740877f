"""The simulated panel's wear, its sense circuit and its line drivers."""
