"""What the public blocks share: base classes, tags, messages and the stock OFDM blocks."""
