"""Error measures between a plant `G` and a model `R`, and the margins of a loop or of passivity.

All errors are absolute, treat delays exactly, and add up over the channels of a MIMO system. In
discrete time an integral becomes the plain sum over the samples, with ``t = k dt``. Integrators
and unstable poles that both systems share cancel; an error that does not die out is ``inf``.
"""

from ._functions import (
    frequency_error,
    h2_error,
    hankel_values,
    hinf_error,
    iae,
    ire,
    ise,
    itae,
    itse,
    nugap,
)
from ._lower_bound import lower_bound
from ._margins import Margins, margins
from ._passivity import passivity
from ._rms import rms_error

__all__ = [
    "Margins",
    "frequency_error",
    "h2_error",
    "hankel_values",
    "hinf_error",
    "iae",
    "ire",
    "ise",
    "itae",
    "itse",
    "lower_bound",
    "margins",
    "nugap",
    "passivity",
    "rms_error",
]
