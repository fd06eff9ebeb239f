"""The flowgraphs that the commands run, and what starts, watches and stops them."""
