"""The paper's robots, in two or three dimensions."""
