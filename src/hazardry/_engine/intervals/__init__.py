"""The fits to events that are known only to lie between two times."""
