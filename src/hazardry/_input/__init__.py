"""A user's columns, frames and formulas become checked arrays and risk tables."""
