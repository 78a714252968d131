"""Analytic covariance matrices for the galaxy 2-, 3- and 4-point correlation functions."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from covariance.errors import InputError

if TYPE_CHECKING:
    from covariance.builder import build
    from covariance.comparison import Comparison, compare
    from covariance.fitting import Fit, fit
    from covariance.loading import load
    from covariance.measurements import read_mocks
    from covariance.mocks import make_mocks
    from covariance.plots import plot
    from covariance.result import Covariance

__version__ = "0.1.0"
__all__ = [
    "Comparison",
    "Covariance",
    "Fit",
    "InputError",
    "build",
    "compare",
    "fit",
    "load",
    "make_mocks",
    "plot",
    "read_mocks",
]

_MODULES = {
    "Comparison": "comparison",
    "Covariance": "result",
    "Fit": "fitting",
    "build": "builder",
    "compare": "comparison",
    "fit": "fitting",
    "load": "loading",
    "make_mocks": "mocks",
    "plot": "plots",
    "read_mocks": "measurements",
}


def __getattr__(name: str) -> Any:
    """Heavy imports wait until a name is used."""
    if name not in _MODULES:
        raise AttributeError(f"module 'covariance' has no attribute {name!r}")
    return getattr(import_module(f"covariance.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
