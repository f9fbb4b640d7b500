"""Every public argument and result, against a value that the package did not compute."""
