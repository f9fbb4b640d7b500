"""The formats of saved fits, and their upgrades. See docs/contributing.md."""
