"""Products of long rows, where one factor has few. BLAS would take longer to pack those than to multiply them."""

import numpy as np

from trslds.arrays import Floats
from trslds.numerics.compiled import lean_kernel, summing_kernel

# With more rows than this, BLAS is as quick.
_FEW = 12


@summing_kernel
def crossed(rows: Floats, few: Floats) -> Floats:
    """rows @ few.T, for other kernels too."""
    # Two rows against four at a time, which keeps eight sums in registers. The last of each may be taken again.
    out = np.empty((len(rows), len(few)))
    for i in range(0, len(rows), 2):
        j = min(i + 1, len(rows) - 1)
        for p in range(0, len(few), 4):
            q, r, s = min(p + 1, len(few) - 1), min(p + 2, len(few) - 1), min(p + 3, len(few) - 1)
            ip = iq = ir = is_ = jp = jq = jr = js = 0.0
            for step in range(rows.shape[1]):
                upper, lower = rows[i, step], rows[np.uint64(j), step]
                a, b, c, d = few[p, step], few[np.uint64(q), step], few[np.uint64(r), step], few[np.uint64(s), step]
                ip, iq, ir, is_ = ip + upper * a, iq + upper * b, ir + upper * c, is_ + upper * d
                jp, jq, jr, js = jp + lower * a, jq + lower * b, jr + lower * c, js + lower * d
            out[i, p], out[i, q], out[i, r], out[i, s] = ip, iq, ir, is_
            out[j, p], out[j, q], out[j, r], out[j, s] = jp, jq, jr, js
    return out


def products(rows: Floats, others: Floats) -> Floats:
    """rows @ others.T"""
    return crossed(np.ascontiguousarray(rows), np.ascontiguousarray(others)) if len(others) <= _FEW else rows @ others.T


@lean_kernel
def _add_mixed(weights: Floats, rows: Floats, out: Floats, at: int) -> None:
    """Four rows at a time. Past the last, it is taken again with no weight."""
    last = len(rows) - 1
    for p in range(0, len(rows), 4):
        q, r, s = min(p + 1, last), min(p + 2, last), min(p + 3, last)
        first, second, third, fourth = rows[p], rows[q], rows[r], rows[s]
        for index in range(len(weights)):
            own, target = weights[index], out[index, at:]
            a, b, c, d = own[p], own[q] * (q > p), own[r] * (r > q), own[s] * (s > r)
            for step in range(len(first)):
                target[step] += a * first[step] + b * second[step] + c * third[step] + d * fourth[step]


def add_mixtures(weights: Floats, rows: Floats, out: Floats, at: int) -> None:
    """Add weights @ rows to the columns of `out` from `at` on."""
    if 2 * min(weights.shape) <= _FEW:
        _add_mixed(np.ascontiguousarray(weights), np.ascontiguousarray(rows), out, at)
    else:
        out[:, at : at + rows.shape[1]] += weights @ rows
