"""Associated kernels. Pass one to `kernel=` by name, or as an object if it carries options."""

from hazardry.kernels._base import Kernel
from hazardry.kernels._beta import Beta
from hazardry.kernels._epanechnikov import Epanechnikov
from hazardry.kernels._gamma import Gamma, Gamma1
from hazardry.kernels._gaussian import Gaussian
from hazardry.kernels._lognormal import Lognormal
from hazardry.kernels._rig import ReciprocalInverseGaussian
from hazardry.kernels._weibull import Weibull

__all__ = [
    "Beta",
    "Epanechnikov",
    "Gamma",
    "Gamma1",
    "Gaussian",
    "Kernel",
    "Lognormal",
    "ReciprocalInverseGaussian",
    "Weibull",
]
