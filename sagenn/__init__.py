"""Adapt a PyTorch model's last layer to a population known only by a summary table."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from sagenn.adapters.adaptation import Adaptation
    from sagenn.adapters.adapted import AdaptedPredictions
    from sagenn.adapters.entropy import entropy_weights
    from sagenn.adapters.network import SummaryAdapter
    from sagenn.adapters.predictions import PredictionAdapter
    from sagenn.adapters.scikit import AdaptedClassifier as AdaptedClassifier
    from sagenn.adapters.scikit import AdaptedRegressor as AdaptedRegressor
    from sagenn.adapters.survival import AdaptedSurvival, SurvivalAdapter
    from sagenn.diagnostics.shift import ShiftDiagnostics
    from sagenn.summaries.public import Summaries
    from sagenn.training.callback import FreezeAndRefit

__version__ = "0.3.0"
# The scikit-learn estimators are left out, so that `import *` works without that extra.
__all__ = [
    "Adaptation",
    "AdaptedPredictions",
    "AdaptedSurvival",
    "FreezeAndRefit",
    "PredictionAdapter",
    "ShiftDiagnostics",
    "Summaries",
    "SummaryAdapter",
    "SurvivalAdapter",
    "entropy_weights",
]

# Each is imported on first use, so that nobody waits for torch or Lightning without need.
_MODULES = {
    "Adaptation": "adapters.adaptation",
    "AdaptedClassifier": "adapters.scikit",
    "AdaptedPredictions": "adapters.adapted",
    "AdaptedRegressor": "adapters.scikit",
    "AdaptedSurvival": "adapters.survival",
    "FreezeAndRefit": "training.callback",
    "PredictionAdapter": "adapters.predictions",
    "ShiftDiagnostics": "diagnostics.shift",
    "Summaries": "summaries.public",
    "SummaryAdapter": "adapters.network",
    "SurvivalAdapter": "adapters.survival",
    "entropy_weights": "adapters.entropy",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'sagenn' has no attribute {name!r}")
    return getattr(import_module(f"sagenn.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return [*_MODULES, "__version__"]
