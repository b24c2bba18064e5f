"""The risk of touching something that moves."""
