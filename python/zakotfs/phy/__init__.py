"""The physical layer: numpy in, numpy out. Its modules are private."""
