"""The measurements. Run each as `python -m benchmarks.scripts.NAME`."""
