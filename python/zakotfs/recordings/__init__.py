"""Recordings in SigMF, WAV and raw formats, and how a signal in them is found and followed."""
