"""AXI4-Lite registers, table access and the AXI4 master."""
