"""Recordings in SigMF, WAV and raw formats, and the search for a signal in them."""
