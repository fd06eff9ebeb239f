"""The protocol's timers. All follow from the keep-alive interval and the longest round trip."""

# An idle station sends a keep-alive, and a calling one a hello, at this interval. It is a design
# choice: on the narrowest profile a keep-alive at MCS 0 lasts about 3 ms, or 3% of the time.
KEEP_ALIVE_S = 0.1

# After three missed keep-alives, and half an interval for jitter, the last channel report no
# longer holds. Another station may then take the peer's place.
SILENCE_S = 3.5 * KEEP_ALIVE_S

# After ten missed keep-alives the link is lost, and no data is sent. A channel that loses 30% of
# its bursts independently misses ten in a row with a probability of 0.3^10, or 6e-6.
LOST_S = 10 * KEEP_ALIVE_S

# This is the longest round trip that the link supports. It is a design choice, and is about four
# times that of a geostationary satellite.
MAX_ROUND_TRIP_S = 2.0

# A session that has not worked in both directions for a whole round trip may be gone at the peer.
# The station then calls for a new one, while it keeps the old one in case this was only a fade.
CALL_AGAIN_S = MAX_ROUND_TRIP_S

# A session ends if its data gets no ACK for two round trips although the peer is responding.
STALL_S = 2 * MAX_ROUND_TRIP_S

# This is the longest time for which a user may have a packet kept. A session that has been down
# for so long has nothing left to deliver, and so it ends.
MAX_GIVE_UP_S = 60.0
