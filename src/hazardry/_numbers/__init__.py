"""The methods `estimate` and `contrast`, which the public classes share."""
