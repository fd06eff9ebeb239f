"""The one-frequency MAC, in which a hub schedules time-division duplex (TDD) for its stations.

docs/link-protocol.md is the specification. These terms are used throughout:

- The *downlink* goes from the hub to the stations, and the *uplink* goes back.
- A *beacon* is the hub's broadcast. It gives the hub's time, and a list of grants.
- A *grant* is a span of time in which one station may transmit. No station transmits outside one.
- A *contention slot* is a grant for any station that wants to join.
- An *invitation* is a beacon at MCS 0 that has contention slots.
- A *cycle* is a window for the downlink, followed by the grants of one beacon.
- A *seat* is one of the hub's eight places for a station.

`Hub` and `TddStation` are the two state machines. They share the handshake, the queue and the ARQ
with the two-frequency MAC.
"""
