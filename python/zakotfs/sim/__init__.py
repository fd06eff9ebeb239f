"""Link simulation. Private to the command line."""
