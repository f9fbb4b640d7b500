"""The kinds of term that a curve is a sum of: for each, a basis and its candidate priors."""
