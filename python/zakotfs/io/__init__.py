"""Recordings, files as packets, and radios. Private to the command line."""
