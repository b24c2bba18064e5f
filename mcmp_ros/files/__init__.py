"""Readers and writers of the files users keep: maps, scenarios and results."""
