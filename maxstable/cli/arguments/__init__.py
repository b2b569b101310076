"""The flags of each command. Nothing heavy is imported, so that --help answers at once."""
