"""The zakotfs command, one file a subcommand."""
