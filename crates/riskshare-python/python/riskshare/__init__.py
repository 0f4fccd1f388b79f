"""Split a pooled loss by the sharing rule that a capital allocation induces.

After Chong, Feng and Ng, *Capital-Allocation-Induced Risk Sharing*.

>>> import riskshare as rs
>>> pool = rs.Pool.from_scenarios({"north": [1, 2, 9], "coast": [0, 4, 2]})
>>> pool.rule("conditional-mean").share(6.0).shares
array([2., 4.])
"""

from . import _core, frames, laws
from ._core import __version__
from .bills import Books
from .errors import Error, FileError, OutOfReach, RiskshareWarning
from .explanation import explain
from .fitting import Fit, fit
from .formula import Formula
from .fund import Projection
from .pool import Pool
from .results import (
    Account,
    Comparison,
    Figure,
    Properties,
    Settlement,
    Sharing,
    Validation,
    Verdict,
)
from .rule import Rule
from .table import Table

__all__ = [
    "Account",
    "Books",
    "Comparison",
    "Error",
    "Figure",
    "FileError",
    "Fit",
    "Formula",
    "OutOfReach",
    "Pool",
    "Projection",
    "Properties",
    "RiskshareWarning",
    "Rule",
    "Settlement",
    "Sharing",
    "Table",
    "Validation",
    "Verdict",
    "__version__",
    "explain",
    "fit",
    "frames",
    "laws",
    "rules",
]


def rules() -> dict[str, str]:
    """Each rule that needs only its name, with what it does. `blend` also needs its parts.

    >>> rules()["proportional"]
    'shares in proportion to expected losses'
    """
    return {name: summary for name, _, summary in _core.rules() if name != "blend"}
