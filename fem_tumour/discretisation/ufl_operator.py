"""`assembly = "ufl"`: DOLFINx assembles the weak form and its derivative at every Newton step."""

from functools import cached_property

import dolfinx
import dolfinx.fem.petsc
import numpy as np
import ufl
from petsc4py import PETSc

from fem_tumour.discretisation.compiled.compiled_operator import CompiledOperator
from fem_tumour.discretisation.operator import MatrixSizes, Operator
from fem_tumour.discretisation.scheme import Scheme
from fem_tumour.discretisation.weak_form import WeakForm
from fem_tumour.mesh.forms import compile_form


class _Derivative:
    """The derivative of the weak form by one of its coefficients, as a matrix."""

    def __init__(self, form: dolfinx.fem.Form, matrix: PETSc.Mat) -> None:
        self.form = form
        self.matrix = matrix
        self._given, self._product = matrix.createVecs()

    def assemble(self) -> None:
        self.matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(self.matrix, self.form).assemble()

    def times(self, change: np.ndarray) -> np.ndarray:
        """The product with a change of the coefficient. It is flat, and valid until the next."""
        self._given.array[:] = change.ravel()
        self.matrix.mult(self._given, self._product)
        return self._product.array_r


class UflOperator(Operator):
    """UFL sees the gradient g = G c as a coefficient of its own, so J = dR/dc + dR/dg G."""

    def __init__(self, scheme: Scheme) -> None:
        super().__init__(scheme)
        self._form = WeakForm(scheme)
        self._transport = compile_form(self._form.transport, scheme.mesh.comm)
        self._sources = compile_form(self._form.sources, scheme.mesh.comm)
        self._vector = dolfinx.la.vector(scheme.mesh.index_map, scheme.shape[1])
        self._coefficients_version = -1
        self._has_gradient = scheme.has_corrections or scheme.lines is not None

    def rate(self, t: float, state: np.ndarray, out: np.ndarray) -> None:
        self._move_to(t)
        self._load(state)

        vector = self._vector
        own = vector.array[: state.size].reshape(state.shape)
        vector.array[:] = 0
        dolfinx.fem.assemble_vector(vector.array, self._sources)
        self.sources[:] = self.scheme.mesh.volumes[: len(state)] @ own

        dolfinx.fem.assemble_vector(vector.array, self._transport)
        vector.scatter_reverse(dolfinx.la.InsertMode.add)
        out[:] = own

    def residual(
        self, t: float, state: PETSc.Vec, slope: PETSc.Vec, weights: np.ndarray, out: PETSc.Vec
    ) -> None:
        shape = weights.shape
        result = out.array_w.reshape(shape)
        self.rate(t, state.array_r.reshape(shape), result)
        result[:] = weights * (slope.array_r.reshape(shape) - result)

    def linearise(self, shift: float, weights: np.ndarray) -> None:
        self._shift = shift
        self._weights = weights
        self._by_state.assemble()
        if self._by_gradient:
            self._by_gradient.assemble()

    def create_shell(self, sizes: MatrixSizes) -> PETSc.Mat:
        return PETSc.Mat().createPython(sizes, self, self.scheme.mesh.comm).setUp()

    def mult(self, shell: PETSc.Mat, given: PETSc.Vec, out: PETSc.Vec) -> None:
        """The shell's product, which PETSc calls by this name."""
        shape = self.scheme.shape
        change = given.array_r.reshape(shape)
        product = out.array_w.reshape(shape)

        product[:] = self._shift * change
        product -= self._by_state.times(change).reshape(shape)
        if self._by_gradient:
            gradients = self._gradients(self._form.state.x.array, change)[: len(change)]
            product -= self._by_gradient.times(gradients).reshape(shape)
        product *= self._weights

    def fill(self, matrix: PETSc.Mat, weighted: bool = True) -> None:
        if matrix.isAssembled():
            self._by_state.matrix.copy(matrix, PETSc.Mat.Structure.SAME)
        else:
            dolfinx.fem.petsc.assemble_matrix(matrix, self._by_state.form).assemble()

        # w (shift - J) = -w (J - shift)
        matrix.shift(-self._shift)
        self._row_factors.array.reshape(self.scheme.shape)[:] = -self._weights if weighted else -1
        matrix.diagonalScale(self._row_factors)

    def rate_bounds(self, t: float, state: np.ndarray) -> np.ndarray:
        # A form cannot assemble a maximum over facets.
        return self._compiled.rate_bounds(t, state)

    @cached_property
    def _compiled(self) -> CompiledOperator:
        return CompiledOperator(self.scheme)

    @cached_property
    def _by_state(self) -> _Derivative:
        """dR/dc."""
        return _Derivative(self._derivative_form(self._form.state), self.create_matrix())

    @cached_property
    def _by_gradient(self) -> _Derivative | None:
        """dR/dg, or None if the form has no use for g."""
        if not self._has_gradient:
            return None
        form = self._derivative_form(self._form.gradient)
        return _Derivative(form, dolfinx.fem.petsc.create_matrix(form))

    @cached_property
    def _row_factors(self) -> PETSc.Vec:
        return self._by_state.matrix.createVecLeft()

    def _derivative_form(self, coefficient: dolfinx.fem.Function) -> dolfinx.fem.Form:
        whole = self._form.transport + self._form.sources
        return compile_form(ufl.derivative(whole, coefficient), self.scheme.mesh.comm)

    def _load(self, state: np.ndarray) -> None:
        """Give the form a state, with its ghosts and its gradients."""
        self._form.state.x.array[: state.size] = state.ravel()
        self._form.state.x.scatter_forward()
        if self._has_gradient:
            self._form.gradient.x.array[:] = self._gradients(state).ravel()

    def _gradients(self, state: np.ndarray, change: np.ndarray | None = None) -> np.ndarray:
        """The values of the form's `gradient` in a state, or their derivative along `change`."""
        if multipoint := self.scheme.multipoint:
            multipoint.update(state, change)
            return multipoint.outward_corrections()

        # The others are linear, and so their own derivatives.
        if self.scheme.lines:
            return self._around(state if change is None else change)
        gradients_of = self.scheme.reconstruction or self.scheme.central_gradient
        assert gradients_of
        gradients = gradients_of(state if change is None else change)
        return gradients[:, :, : self.scheme.mesh.native.geometry.dim]

    def _around(self, values: np.ndarray) -> np.ndarray:
        """For each cell and ghost, the rows of a table for the cells around it."""
        lines = self.scheme.lines
        assert lines is not None
        around = lines.extended(values)[lines.around].reshape(len(lines.around), -1)
        return lines.extended(around)[: len(self.scheme.mesh.original)]

    def _move_to(self, t: float) -> None:
        """Give the form the values of the slots at a time."""
        coefficients = self.scheme.coefficients
        coefficients.move_to(t)
        if self._coefficients_version != coefficients.version:
            self._coefficients_version = coefficients.version
            self._form.scalars.value[: coefficients.scalars.size] = coefficients.scalars
            self._form.fields.x.array[: coefficients.fields.size] = coefficients.fields.ravel()
            if self._form.fields_around is not None:
                self._form.fields_around.x.array[:] = self._around(coefficients.fields).ravel()
