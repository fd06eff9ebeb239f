"""Radios and the other sources and sinks of live samples."""
