"""The two-way protocol, as state machines that have no threads, clock or samples."""
