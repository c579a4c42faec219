"""The runs whose truncation error is not known. They get no estimate, rather than a low one."""

from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.simulation.error_estimate.estimator import Estimator


class Unmeasured(Estimator):
    def __init__(self, cause: str) -> None:
        self.why_unknown = f"{cause} has no estimate of its own"


def unmeasured(scheme: Scheme) -> Unmeasured | None:
    """The estimator of such a run, or None for any other."""
    if not scheme.terms.uses_gradients:
        return None
    if scheme.central_gradient is None:
        return Unmeasured("a diffusion tensor on triangles or tetrahedra")
    if scheme.terms.high_order:
        return Unmeasured("a diffusion tensor under the high-order flux")
    return None
