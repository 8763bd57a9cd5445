# cython: language_level=3, auto_pickle=False
"""Call a model's C kernels on NumPy arrays, after checking every shape."""

from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_FORMAT, PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
)
from cpython.pycapsule cimport PyCapsule_GetPointer, PyCapsule_New
from libc.string cimport strcmp

import numpy as np

from ddehb.runtime.support.errors import InputError

ctypedef void (*Function)(Py_ssize_t, const double *, const double *, double *) noexcept nogil

cdef object empty = np.empty
cdef object ndarray = np.ndarray


cdef void no_outputs(
    Py_ssize_t n, const double *inputs, const double *parameters, double *outputs
) noexcept nogil:
    pass


cdef int view_doubles(object values, Py_buffer *view) except -1:
    """Borrow `values` as aligned C-ordered doubles, converting only if they are not."""
    if type(values) is ndarray:
        try:
            PyObject_GetBuffer(values, view, PyBUF_C_CONTIGUOUS | PyBUF_FORMAT)
        except ValueError:
            pass
        else:
            if strcmp(view.format, b"d") == 0 and <size_t> view.buf % sizeof(double) == 0:
                return 0
            PyBuffer_Release(view)
    try:
        copy = np.asarray(values).astype(float, order="C", casting="same_kind")
    except (TypeError, ValueError) as error:
        raise InputError(f"A kernel takes arrays of real numbers: {error}") from None
    return PyObject_GetBuffer(copy, view, PyBUF_C_CONTIGUOUS)


cdef class Kernel:
    """kernel(inputs of shape (rows_in, n), parameter values) gives shape (rows_out, n).

    The solvers' own parameters may follow the user's. Left out, they are zero.
    """

    cdef Function function
    cdef readonly object capsule
    cdef readonly str name
    cdef readonly Py_ssize_t rows_in, rows_out, parameter_count
    cdef Py_ssize_t extra_count, constants

    def __cinit__(
        self, str name, capsule, rows_in, rows_out, parameter_count, extra_count=0, constants=0
    ):
        if capsule is None and rows_out == 0:
            capsule = PyCapsule_New(<void *> no_outputs, b"ddehb.kernel", NULL)
        self.function = <Function> PyCapsule_GetPointer(capsule, b"ddehb.kernel")
        self.capsule = capsule
        self.name = name
        self.rows_in = rows_in
        self.rows_out = rows_out
        self.parameter_count, self.extra_count = parameter_count, extra_count
        self.constants = constants

    def __call__(self, inputs, parameters):
        return self.checked(inputs, parameters, False)

    def split(self, inputs, parameters):
        """The rows that depend on the inputs, and one number for each of the rest, which follow."""
        return self.checked(inputs, parameters, True)

    cdef object checked(self, inputs, parameters, bint is_split):
        cdef Py_buffer samples, values
        if self.extra_count and np.shape(parameters) == (self.parameter_count,):
            parameters = np.append(parameters, np.zeros(self.extra_count))
        view_doubles(inputs, &samples)
        try:
            view_doubles(parameters, &values)
            try:
                if samples.ndim != 2 or samples.shape[0] != self.rows_in:
                    raise InputError(
                        f"The kernel {self.name} takes inputs of shape ({self.rows_in}, n), "
                        f"not {np.shape(inputs)}."
                    )
                if values.ndim != 1 or values.shape[0] != self.parameter_count + self.extra_count:
                    raise InputError(
                        f"The kernel {self.name} takes parameter values of shape "
                        f"({self.parameter_count},), not {np.shape(parameters)}."
                    )
                n = samples.shape[1]
                if is_split:
                    return self.parts(n, <double *> samples.buf, <double *> values.buf)
                return self.rows(n, <double *> samples.buf, <double *> values.buf)
            finally:
                PyBuffer_Release(&values)
        finally:
            PyBuffer_Release(&samples)

    cdef object rows(self, Py_ssize_t n, const double *inputs, const double *parameters):
        cdef Py_buffer view
        cdef Py_ssize_t row, j
        cdef double *tail
        cdef double value
        outputs = empty((self.rows_out, n))
        if n == 0:
            return outputs
        PyObject_GetBuffer(outputs, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
        with nogil:
            self.function(n, inputs, parameters, <double *> view.buf)
            tail = <double *> view.buf + (self.rows_out - self.constants) * n
            for row in range(self.constants - 1, -1, -1):  # so that none is overwritten unread
                value = tail[row]
                for j in range(n):
                    tail[row * n + j] = value
        PyBuffer_Release(&view)
        return outputs

    cdef object parts(self, Py_ssize_t n, const double *inputs, const double *parameters):
        cdef Py_buffer view
        cdef Py_ssize_t varying = self.rows_out - self.constants
        outputs = empty(varying * n + self.constants)
        PyObject_GetBuffer(outputs, &view, PyBUF_C_CONTIGUOUS | PyBUF_WRITABLE)
        with nogil:
            self.function(n, inputs, parameters, <double *> view.buf)
        PyBuffer_Release(&view)
        return outputs[: varying * n].reshape(varying, n), outputs[varying * n :]

    def __repr__(self):
        return f"<kernel {self.name}: ({self.rows_in}, n) -> ({self.rows_out}, n)>"
