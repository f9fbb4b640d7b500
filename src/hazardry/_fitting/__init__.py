"""Taking checked options and data through the steps of a fit, with its warnings."""
