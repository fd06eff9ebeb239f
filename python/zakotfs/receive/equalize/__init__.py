"""Equalization: from received frames and a channel estimate to soft data symbols."""
