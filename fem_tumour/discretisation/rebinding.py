"""A scheme that takes other values of its parameters, and keeps its geometry and its kernels."""

from dataclasses import replace

from fem_tumour.discretisation.reduced_model import ReducedModel, reduce_model
from fem_tumour.discretisation.sampling import Sampling
from fem_tumour.discretisation.scheme import Scheme, set_up_lines
from fem_tumour.discretisation.trial_values import TrialValues
from fem_tumour.model.system import Model
from fem_tumour.parallel import together


def rebind(scheme: Scheme, model: Model, signed: bool) -> bool:
    """Collective. Change the scheme in place, since operators point into it.

    Args:
        scheme: That of the same model with other numbers.
        model: The one to take.
        signed: Whether species may be truly negative, as the scheme was told.

    Returns:
        False, with nothing changed, if these numbers need other compiled code. A higher power may
        need more quadrature points, and a limit at 0 may come or go.
    """
    terms = _terms_of(model, scheme, signed)
    if terms.structure != scheme.terms.structure:
        return False

    mesh, coefficients = scheme.mesh, scheme.coefficients
    values = TrialValues(scheme.values, model)
    vars(scheme).update(model=model, terms=terms, values=values)
    with together(mesh.comm):
        coefficients.take(model, terms, values)
    if scheme.lines:
        at_centroids = set_up_lines(mesh, scheme.lines, terms, coefficients, scheme.boundary)
        if at_centroids != scheme.sampling.at_centroids:
            vars(scheme).update(sampling=Sampling(mesh, at_centroids))
    return True


def _terms_of(model: Model, scheme: Scheme, signed: bool) -> ReducedModel:
    """With the choices that the scheme has made for its mesh."""
    old = scheme.terms
    conditions = {(each.boundary, each.species): each for each in model.conditions}
    kinds = [
        [conditions[each.boundary, each.species] for each in kind] for kind in scheme.boundary.kinds
    ]
    new = reduce_model(model, kinds, old.exponential, signed, scheme.takes_means)
    terms = replace(
        old,
        species=new.species,
        quadrature_points=new.quadrature_points,
        conditions=new.conditions,
        scalars=new.scalars,
        fields=new.fields,
    )
    if old.high_order:
        terms = terms.with_high_order()
    return terms.with_smoothness() if old.smoothness else terms
