"""Optimising a route's shape against a smooth proxy of its risk."""
