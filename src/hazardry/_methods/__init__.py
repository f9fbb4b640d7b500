"""Methods that several public classes share, and the class of parametric models."""
