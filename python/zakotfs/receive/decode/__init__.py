"""Decoding: from soft data symbols to packets, with HARQ combining."""
