"""The numbers that people report, with their limits. docs/method.md derives them."""
