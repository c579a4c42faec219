"""`assembly = "ufl"`: DOLFINx assembles the weak form and its derivative at every Newton step."""

from functools import cached_property
from typing import Any

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from fem_tumour.discretisation.compiled.compiled_operator import CompiledOperator
from fem_tumour.discretisation.operator import Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.weak_form import WeakForm
from fem_tumour.mesh.forms import compile_form


class UflOperator(Operator):
    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self._form = form = WeakForm(scheme)
        self._transport = compile_form(form.transport, scheme.mesh.comm)
        self._sources = compile_form(form.sources, scheme.mesh.comm)
        self._vector = dolfinx.la.vector(scheme.mesh.index_map, scheme.shape[1])
        self._version = -1

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        form, scheme, vector = self._form, self.scheme, self._vector
        self._move_to(t)
        form.state.x.array[: state.size] = state.ravel()
        form.state.x.scatter_forward()
        if not scheme.mesh.is_orthogonal:
            form.gradient.x.array[:] = self._gradients(state).ravel()
        own = vector.array[: state.size].reshape(state.shape)
        vector.array[:] = 0
        dolfinx.fem.assemble_vector(vector.array, self._sources)
        self.sources[:] = scheme.mesh.volumes[: len(state)] @ own
        dolfinx.fem.assemble_vector(vector.array, self._transport)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        out[:] = own

    def residual(self, t: float, state: Any, slope: Any, weights: np.ndarray, out: Any) -> None:
        rate = out.array_w.reshape(weights.shape)
        self.rate(t, state.array_r.reshape(rate.shape), rate)
        rate[:] = weights * (slope.array_r.reshape(rate.shape) - rate)

    def linearise(self, shift: float, weights: np.ndarray) -> None:
        self._shift, self._weights = shift, weights
        for form, matrix in self._derivatives:
            matrix.zeroEntries()
            dolfinx.fem.petsc.assemble_matrix(matrix, form).assemble()

    def create_shell(self, sizes: Any) -> Any:
        return PETSc.Mat().createPython(sizes, self, self.scheme.mesh.comm).setUp()

    def mult(self, _: Any, change: Any, out: Any) -> None:
        """The shell's product."""
        change, out = (
            change.array_r.reshape(self.scheme.shape),
            out.array_w.reshape(self.scheme.shape),
        )
        # UFL sees the gradient g = G c as a coefficient of its own, so J = dR/dc + dR/dg G.
        inputs = [change]
        if not self.scheme.mesh.is_orthogonal:
            inputs.append(self._gradients(self._form.state.x.array, change)[: len(change)])
        out[:] = self._shift * change
        for (_, matrix), (given, product), values in zip(self._derivatives, self._work, inputs):
            given.array[:] = values.ravel()
            matrix.mult(given, product)
            out -= product.array_r.reshape(out.shape)
        out *= self._weights

    def fill(self, matrix: Any, weighted: bool = True) -> None:
        jacobian, (_, rows) = self._derivatives[0][1], self._work[0]
        if matrix.isAssembled():
            jacobian.copy(matrix, PETSc.Mat.Structure.SAME)
        else:
            dolfinx.fem.petsc.assemble_matrix(matrix, self._derivatives[0][0]).assemble()
        matrix.shift(-self._shift)
        rows.array.reshape(self.scheme.shape)[:] = -self._weights if weighted else -1
        matrix.diagonalScale(rows)

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        return self._kernel.rate_bounds(t, state)

    @cached_property
    def _kernel(self) -> CompiledOperator:
        """A form cannot assemble a maximum over facets, so explicit methods take their step bound from the kernel."""
        return CompiledOperator(self.scheme)

    @cached_property
    def _derivatives(self) -> list[tuple[Any, Any]]:
        form, comm = self._form, self.scheme.mesh.comm
        by_state = compile_form(ufl.derivative(form.transport + form.sources, form.state), comm)
        if self.scheme.mesh.is_orthogonal:
            return [(by_state, self.create_matrix())]
        by_gradient = compile_form(
            ufl.derivative(form.transport + form.sources, form.gradient), comm
        )
        return [
            (by_state, self.create_matrix()),
            (by_gradient, dolfinx.fem.petsc.create_matrix(by_gradient)),
        ]

    @cached_property
    def _work(self) -> list[tuple[Any, Any]]:
        return [matrix.createVecs() for _, matrix in self._derivatives]

    def _gradients(self, state: np.ndarray, change: np.ndarray | None = None) -> np.ndarray:
        """The values of the form's `gradient` in a state, or their derivative along `change`."""
        if multipoint := self.scheme.multipoint:
            multipoint.update(state, change)
            return multipoint.outward_skews()
        assert self.scheme.reconstruction
        gradients = self.scheme.reconstruction(state if change is None else change)
        return gradients[:, :, : self.scheme.mesh.native.geometry.dim]

    def _move_to(self, t: float) -> None:
        coefficients = self.scheme.coefficients
        coefficients.move_to(t)
        if self._version != coefficients.version:
            self._version = coefficients.version
            self._form.scalars.value[: coefficients.scalars.size] = coefficients.scalars
            self._form.fields.x.array[: coefficients.fields.size] = coefficients.fields.ravel()
