"""The public GNU Radio blocks, one in each file. Import them from `gnuradio.zakotfs`."""
