# The interpreter of the programs that stepping/laws/program.py makes.

cdef extern from "pairs.h" nogil:
    ctypedef struct Operand:
        ptrdiff_t place, step, moves

    void sum_products(
        const Operand* operands, ptrdiff_t terms, double* memory, ptrdiff_t apart, ptrdiff_t at, ptrdiff_t count
    )

cdef enum:
    CHUNK = 128  # values that an instruction serves at a time: enough to hide its decoding, few enough for the cache

REGISTER_LENGTH = CHUNK


def interpret(instructions, passes, operands, memory):
    """`memory` is [high or low part, place]. A row after each array may be read and written.

    An instruction is an operation or −1 for a sum of products, its first row of `operands`, and the number of further
    rows. A pass runs some instructions over part of the arrays: it is a range of the former, and one of the latter.
    """
    cdef const Py_ssize_t* code = <Py_ssize_t*>address(instructions)
    cdef const Py_ssize_t* own = <Py_ssize_t*>address(passes)
    cdef const Operand* table = <Operand*>address(operands)
    cdef const Py_ssize_t* instruction
    cdef double* values = <double*>address(memory)
    cdef Py_ssize_t apart = memory.shape[1], pass_count = len(passes), at, count, k
    cdef uint64_t mode = flush_subnormals()
    with nogil:
        for _ in range(pass_count):
            at = own[2]
            while at < own[3]:
                count = min(<Py_ssize_t>CHUNK, own[3] - at)
                for k in range(own[0], own[1]):
                    instruction = code + 3 * k
                    if instruction[0] < 0:
                        sum_products(table + instruction[1], instruction[2] // 2, values, apart, at, count)
                    else:
                        call_on_each(instruction, table + instruction[1], values, apart, at, count)
                at += count
            own += 4
    restore_subnormals(mode)


cdef void call_on_each(
    const Py_ssize_t* instruction, const Operand* operands, double* memory, Py_ssize_t apart, Py_ssize_t at,
    Py_ssize_t count
) noexcept nogil:
    cdef long double[4] values = [0, 0, 0, 0]
    cdef double* pair
    cdef Py_ssize_t i, k
    for i in range(count):
        for k in range(1, 1 + instruction[2]):
            pair = memory + operands[k].place + operands[k].moves * at + operands[k].step * i
            values[k] = <long double>pair[0] + (pair[apart] if isfinite(pair[0]) else 0)  # an infinity's low part is NaN
        values[0] = operate(instruction[0], values[1], values[2], values[3])
        pair = memory + operands.place + operands.moves * at + i
        pair[0] = <double>values[0]
        pair[apart] = <double>(values[0] - pair[0])
