"""A mobile base, with its heading, its outline and its wheels."""
