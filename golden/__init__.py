"""The bit-exact numpy model of every block."""
