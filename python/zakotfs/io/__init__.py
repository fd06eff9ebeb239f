"""Files, recordings and radios."""
