"""exp, log and sin to double precision, free of branches and calls, so that loops over them vectorise."""

import math

from trslds.numerics.compiled import bits_of, float_of, inlined

_LN2 = math.log(2)
# ln 2 in two parts, the first short enough for its multiples to be exact.
_LN2_HEAD = 0.693145751953125
_LN2_TAIL = 1.4286068203094173e-06
# Adding this rounds to a whole number and leaves it in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ONE_BITS = 1023 << 52
_WHOLE_BITS = (1023 + 52) << 52
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD

_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_ATANH_SERIES = tuple(2 / n for n in range(21, 0, -2))
_SIN_SERIES = tuple((-1) ** (n // 2) / math.factorial(n) for n in range(21, 0, -2))


@inlined
def _polynomial(coefficients: tuple[float, ...], value: float) -> float:
    """Horner's rule on alternate terms, as two chains that run side by side."""
    square, ahead, behind = value * value, coefficients[0], coefficients[1]
    for index in range(2, len(coefficients)):
        ahead, behind = behind, ahead * square + coefficients[index]
    return ahead * value + behind


@inlined
def exp(value: float) -> float:
    """For values up to 709. Zero where the result would be subnormal."""
    shifted = value * (1 / _LN2) + _ROUNDER
    power = shifted - _ROUNDER
    rest = value - power * _LN2_HEAD - power * _LN2_TAIL
    result: float = _polynomial(_EXP_SERIES, rest) * float_of((bits_of(shifted) << 52) + _ONE_BITS)
    return 0.0 if value < -708.0 else result


@inlined
def log(value: float) -> float:
    """For positive, finite, normal values."""
    # AVX2 can neither shift signed 64-bit numbers nor convert them, so the exponent is kept biased, in a float's bits.
    biased = (bits_of(value) + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52 & 0x7FF
    power: float = float_of(biased | _WHOLE_BITS) - (2.0**52 + 1023)
    mantissa: float = float_of(bits_of(value) + _ONE_BITS - (biased << 52))
    ratio = (mantissa - 1) / (mantissa + 1)
    return power * _LN2 + ratio * _polynomial(_ATANH_SERIES, ratio * ratio)


@inlined
def sin(angle: float) -> float:
    """For angles from -π/2 to π/2."""
    return angle * _polynomial(_SIN_SERIES, angle * angle)


@inlined
def log_sigmoid(logit: float) -> float:
    return (0.0 if logit > 0 else logit) - log(1 + exp(-abs(logit)))


@inlined
def sigmoid(logit: float) -> float:
    smaller = exp(-abs(logit))
    return (1.0 if logit > 0 else smaller) / (1 + smaller)


# One value at a time, the C library's exp and log are faster than those above.
@inlined
def one_sigmoid(logit: float) -> float:
    return 1 / (1 + math.exp(-logit))


@inlined
def one_log_sigmoid(logit: float) -> float:
    return (0.0 if logit > 0 else logit) - math.log(1 + math.exp(-abs(logit)))
