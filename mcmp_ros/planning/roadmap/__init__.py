"""The deterministic search: sampled roadmaps, and FMT* over them at any inflation."""
