"""One query to one certified plan: MCMP over roadmaps, then refinement."""
