"""File transfer: a file as packets, repair packets, and the file's reassembly."""
