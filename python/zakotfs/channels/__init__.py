"""Channel models: multipath fading, noise, interference and amplifier distortion."""
