"""Decoding: from equalized symbols to packets, with HARQ soft combining."""
