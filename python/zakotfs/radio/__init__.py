"""Radios: the one `Radio` interface, its back ends, and the tools that work over any of them."""
