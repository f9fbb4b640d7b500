"""The default estimator: from counts to the engine, and from its fit to a curve and features."""
