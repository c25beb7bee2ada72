"""Bordered cyclic block systems, at a cost linear in the number of blocks. Collocation and shooting both give them.

    [ A0 B0          | P0 ] [ x0 ]   [ R0 ]
    [    A1 B1       | P1 ] [ x1 ]   [ R1 ]
    [       .. ..    | .. ] [ .. ] = [ .. ]
    [ Bk          Ak | Pk ] [ xk ]   [ Rk ]
    [ C0 C1 ..    Ck | D  ] [ y  ]   [ E  ]

The blocks are reduced by rotations. Gaussian elimination with row pivoting can grow exponentially on such systems
when the orbit passes a saddle (S. J. Wright, SIAM J. Sci. Comput. 14, 1993).
"""

import numpy as np

from continuation.arrays import Array
from continuation.compiled.dense import eliminate, solve_augmented, triangularise
from continuation.compiled.jit import allocating


@allocating
def solve_cyclic(links: Array, border: Array, solution: Array) -> float:
    """Solve the system with `links[i]` = [Ai Bi Pi Ri] and `border` = [C0 .. Ck D E], into the rows of `solution`.

    Return the sign of the determinant, up to a sign that depends only on the shapes.
    """
    count, b, width = links.shape
    g, tail = border.shape[0], width - 2 * b
    # Columns of `work`: the block being eliminated, the next one, the first one, then y and the right sides.
    work, kept = np.zeros((2 * b + g, 3 * b + tail)), np.empty((count, b, 3 * b + tail))
    for r in range(b + g):
        row = r if r < b else b + r
        for c in range(b):
            work[row, 2 * b + c] = links[0, r, c] if r < b else border[r - b, c]
            work[row, c] = links[0, r, b + c] if r < b else border[r - b, b + c] if count > 1 else 0.0
        for c in range(tail):
            work[row, 3 * b + c] = links[0, r, 2 * b + c] if r < b else border[r - b, count * b + c]
    sign = 1.0
    for i in range(1, count):
        for r in range(b):
            for c in range(width):
                work[b + r, c if c < 2 * b else b + c] = links[i, r, c]
            for c in range(b):
                work[r, b + c] = work[b + r, 2 * b + c] = 0.0
        for r in range(g):
            for c in range(b):
                work[2 * b + r, b + c] = border[r, (i + 1) * b + c] if i + 1 < count else 0.0
        triangularise(work, b, 2 * b)
        sign *= eliminate(work, b, 0)
        for r in range(b):
            for c in range(3 * b + tail):
                kept[i, r, c], work[r, c] = work[r, c], work[b + r, c]
        for r in range(2 * b + g):
            for c in range(b):
                work[r, c] = work[r, b + c]
    last = np.empty((b + g, b + tail))
    for r in range(b + g):
        row = r if r < b else b + r
        for c in range(b + tail):
            last[r, c] = work[row, 2 * b + c] + (work[row, c] if c < b else 0.0)
    sign *= solve_augmented(last)
    for k in range(tail - g):
        x = solution[k]
        for r in range(b + g):
            x[r if r < b else (count - 1) * b + r] = last[r, b + g + k]
        for i in range(count - 1, 0, -1):
            following = (i + 1) % count * b
            for r in range(b - 1, -1, -1):
                total = kept[i, r, 3 * b + g + k]
                for c in range(b):
                    total -= kept[i, r, b + c] * x[following + c] + kept[i, r, 2 * b + c] * x[c]
                for c in range(g):
                    total -= kept[i, r, 3 * b + c] * x[count * b + c]
                for c in range(r + 1, b):
                    total -= kept[i, r, c] * x[i * b + c]
                x[i * b + r] = total / kept[i, r, r]
    return sign
