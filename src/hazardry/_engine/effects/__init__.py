"""Effects of covariates that may change over time."""
