"""Step 3: limits, bands, contrasts and tests, from a curve and its covariance."""
