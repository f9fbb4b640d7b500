"""The paper's estimators, the other ones that take a bandwidth, and what all estimators share."""
