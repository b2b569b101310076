"""Price weather derivatives on extremes with GEV margins and max-stable processes."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

__version__ = "0.3.0"

#: In the order of the data. Each imports only those before it, and lists its public names.
_STAGES = (
    "exceptions",
    "_core",
    "io",
    "indices",
    "margins",
    "dependence",
    "models",
    "daily",
    "contracts",
    "pricing",
    "storage",
    "report",
    "desk",
)

if TYPE_CHECKING:
    from maxstable import datasets as datasets
    from maxstable._core import *
    from maxstable.contracts import *
    from maxstable.daily import *
    from maxstable.dependence import *
    from maxstable.desk import *
    from maxstable.exceptions import *
    from maxstable.indices import *
    from maxstable.io import *
    from maxstable.margins import *
    from maxstable.models import *
    from maxstable.pricing import *
    from maxstable.report import *
    from maxstable.storage import *
else:

    def __getattr__(name: str) -> object:
        # On first use, so that the command line's --help does not wait for scikit-learn.
        stages = (import_module(f"maxstable.{stage}") for stage in _STAGES)
        if name == "__all__":
            return sorted({"datasets", *(each for stage in stages for each in stage.__all__)})
        if name.isidentifier() and not name.startswith("_"):
            if find_spec(f"maxstable.{name}"):
                return import_module(f"maxstable.{name}")
            for stage in stages:
                if name in stage.__all__:
                    return globals().setdefault(name, getattr(stage, name))
        raise AttributeError(f"module 'maxstable' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
