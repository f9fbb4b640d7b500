"""Other packages: their recorded results on our samples, and running them live."""

from pathlib import Path

RECORDS = Path(__file__).parent
