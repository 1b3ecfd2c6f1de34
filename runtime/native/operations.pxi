# The functions that tables of terms may call, in extended precision where the platform has it.

from libc cimport math as libm

cdef extern from *:
    """
    static long double (*const UNARY[])(long double) = {
        sinl, cosl, tanl, sinhl, coshl, tanhl, asinl, acosl, atanl, asinhl, acoshl, atanhl, expl, logl, erfl, erfcl, fabsl,
        floorl, ceill, sqrtl
    };
    #define unary(operation, a) UNARY[operation](a)
    """
    long double unary(Py_ssize_t operation, long double a) nogil

OPERATIONS = (
    "sin cos tan sinh cosh tanh asin acos atan asinh acosh atanh exp log erf erfc fabs floor ceil sqrt "
    "sinc sign sum product pow atan2 select < <= > >= == != and or"
).split()


cdef long double operate(Py_ssize_t operation, long double a, long double b, long double c) noexcept nogil:
    """By its place in `OPERATIONS`."""
    if operation < 20: return unary(operation, a)
    if operation == 20: return libm.sinl(a) / a if a != 0 else 1
    if operation == 21: return (a > 0) - (a < 0)
    if operation == 22: return a + b
    if operation == 23: return a * b
    if operation == 24: return libm.powl(a, b)
    if operation == 25: return libm.atan2l(a, b)
    if operation == 26: return b if a != 0 else c
    if operation == 27: return a < b
    if operation == 28: return a <= b
    if operation == 29: return a > b
    if operation == 30: return a >= b
    if operation == 31: return a == b
    if operation == 32: return a != b
    return a != 0 and b != 0 if operation == 33 else a != 0 or b != 0
