"""Where sites are, and functions of the distance between them."""
