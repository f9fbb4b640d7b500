"""Step 2: the smoothers of hazards and effects, and the paper's estimators."""
