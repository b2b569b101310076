"""The commands, each a module with a function `run`. Nothing here is public."""
