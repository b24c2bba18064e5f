"""The robots: what each is, how it moves, and how it strays. `model` has their interface."""
