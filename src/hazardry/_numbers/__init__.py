"""From a fit to numbers with limits. docs/method.md derives them."""
