"""Zak-OTFS over CP-OFDM for GNU Radio."""

__version__ = "1.0.0"
