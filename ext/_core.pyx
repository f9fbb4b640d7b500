"""The compiled core. Every loop runs without the GIL, on arrays whose lengths it has checked."""

include "paths.pxi"
include "risk.pxi"
include "kernels.pxi"
include "sums.pxi"
include "compress.pxi"
include "local.pxi"
include "candidates.pxi"
