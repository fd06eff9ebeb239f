"""Channel estimation: the channel and the noise of each slot, from its pilots and its data."""
