"""The one fitter. It weighs terms by their evidence, and knows none of them by name."""
