"""The calibration app, and its spatial filters as scikit-learn estimators.

The names in ``__all__`` are the public interface; every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration.estimators import (
        CSP,
        CSSP,
        FisherCSP,
        Head,
        KernelFisherCSP,
        Laplacian,
        SparseCSP,
        SparseCSSP,
        SparseSPoC,
        TangentSpace,
    )
    from calibration.spatial.search import sparse_filter

__all__ = [
    "CSP",
    "CSSP",
    "FisherCSP",
    "Head",
    "KernelFisherCSP",
    "Laplacian",
    "SparseCSP",
    "SparseCSSP",
    "SparseSPoC",
    "TangentSpace",
    "sparse_filter",
]


# Loaded on first use, so that the command line starts without scikit-learn.
def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    home = "spatial.search" if name == "sparse_filter" else "estimators"
    return getattr(import_module(f"{__name__}.{home}"), name)
