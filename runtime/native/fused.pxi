# The equations of one step, from kernels that were compiled together with the method.

cdef enum:
    FUSED_PIECE = 160  # rows; these kernels need no slots, so a short piece wastes no halo


cdef class FusedEquations(Equations):
    cdef Kernel step_residual, step_jacobian, step_recovery

    def __init__(self, discretization, tableau, layout, scalars):
        super().__init__(discretization, tableau, layout)
        kernels, fused = discretization.kernels, discretization.manifest.fused
        self.step_residual = <Kernel><size_t>kernels["step_residual"]
        self.step_jacobian = <Kernel><size_t>kernels.get("step_jacobian", 0)
        self.step_recovery = <Kernel><size_t>kernels.get("step_recovery", 0)
        self.scalars = <double*>self.hold(scalars.copy())
        eliminated = [each.field for each in fused.eliminated]
        self.eliminated = self.integers(eliminated)
        self.retained = self.integers([field for field in range(self.fields) if field not in eliminated])
        self.piece = min(FUSED_PIECE, self.batch)
        self.retained_count, self.entry_count = self.fields - len(eliminated), len(fused.entries)

    cdef void run(
        self, Kernel kernel, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** outputs
    ) noexcept nogil:
        cdef Py_ssize_t known = self.given_count + self.levels * self.fields
        self.scalars[TIME_SCALAR] = self.start
        point_at_rows(self.inputs, window.given, self.given_count, window.stride, row)
        point_at_rows(self.inputs + self.given_count, window.state, self.levels * self.fields, window.stride, row)
        point_at_rows(self.inputs + known, window.unknowns, self.stages * self.fields, window.unknown_stride, row)
        kernel(self.scalars, self.strides, rows, self.inputs, outputs)

    cdef void retained_residual(
        self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** outputs
    ) noexcept nogil:
        self.run(self.step_residual, window, row, rows, outputs)

    cdef void lane_residual(self, const Window* window, Py_ssize_t first, Py_ssize_t end) noexcept nogil:
        cdef Py_ssize_t count = self.retained_count, stride = window.unknown_stride, stage
        for stage in range(self.stages):
            point_at_rows(
                self.outputs + stage * count, window.residual + stage * self.fields * stride, count, stride, first
            )
        self.run(self.step_residual, window, first, end - first, self.outputs)

    cdef void lane_jacobian(
        self, const Window* window, Py_ssize_t row, Py_ssize_t rows, double** entries
    ) noexcept nogil:
        self.run(self.step_jacobian, window, row, rows, entries)

    cdef void recover(self, const Window* window, Py_ssize_t row, Py_ssize_t rows) noexcept nogil:
        cdef Py_ssize_t count = self.fields - self.retained_count, stage, k
        for stage in range(self.stages):
            for k in range(count):
                self.outputs[stage * count + k] = (
                    window.unknowns + (stage * self.fields + self.eliminated[k]) * window.unknown_stride + LANES * row
                )
        if count:
            self.run(self.step_recovery, window, row, rows, self.outputs)
