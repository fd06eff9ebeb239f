"""GNU Radio blocks, one a file. Use them through gnuradio.zakotfs."""
