"""Guards against floating-point error. None of them is a statistical choice."""

# A floor for what is divided by, or has its logarithm taken.
TINY = 1e-300
# Values that would be equal but for rounding error differ by less than this share.
SLACK = 1e-9
# Exponents are held within this, so that products of a few exponentials stay finite.
LARGEST_LOG = 200.0
