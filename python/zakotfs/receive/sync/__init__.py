"""Synchronisation: finding bursts in a stream of samples, and reading their headers."""
