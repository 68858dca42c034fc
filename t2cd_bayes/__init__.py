"""Posteriors for time series that grow and then settle into long-memory fluctuation.

``__init__.pyi`` lists the public names. Each is imported on first use, so that reading a file or
asking for help does not wait for PyMC.
"""

import lazy_loader

from t2cd_bayes.version import __version__ as __version__

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__all__.remove("__version__")
