"""The local likelihood for events that are known only to lie between two times."""
