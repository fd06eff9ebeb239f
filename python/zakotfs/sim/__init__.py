"""The link-level simulator behind `zakotfs sim`. It is not part of the public API."""
