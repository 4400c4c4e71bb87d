"""A sweep as one file, which another person can rerun or import.

from hessbench import bundles

bundles.save("latest", "sweep.zip", home="hessbench-results/home")
outcome = bundles.rerun("sweep.zip", trust_code=True, home="elsewhere")
assert outcome.reproduced, outcome
"""

from hessbench.bundles.moving import import_results, save
from hessbench.bundles.rerunning import Rerun, rerun
from hessbench.service.bundles.format import BundleError

__all__ = ["BundleError", "Rerun", "import_results", "rerun", "save"]
