"""Private code that the public blocks share: base classes, tags, messages and stock OFDM blocks."""
