"""From the user's columns to the immutable tables that the numerical code works on."""
