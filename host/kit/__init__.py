"""Everything that takes a core into an FPGA project and its firmware."""
