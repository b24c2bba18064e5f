"""A mobile base with its heading and its wheels: linearised about each plan, with gains that vary in time."""
