"""The paper's equations in SymPy, written as it writes them.

States are numbered 1..l. `right[i]` and `left[i]` are the transforms ψ(s) of the two jumps across
the bond between states i + 1 and i + 2; they may be symbols, expressions or numbers. As in the
paper, the walk starts in m and is observed in n. Numbers come faster and more accurately from
`Chain`, and `closed_form` applies these formulas to one.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any

import sympy as sp

Values = Sequence[Any]
LONGEST_SUM = 20  # states; Eq. (6) has a Fibonacci number of terms, 10,946 here

s = sp.Symbol("s", positive=True)
t = sp.Symbol("t", positive=True)


def psi(to: Any, source: Any) -> sp.Symbol:
    """The paper's symbol for the jump from `source` to `to`, which it names second."""
    comma = "," * (len(f"{to}{source}") > 2)
    return sp.Symbol(f"psi_{to}{comma}{source}")


def symbols(length: int) -> tuple[list[sp.Symbol], list[sp.Symbol]]:
    """`right` and `left` for a chain of `length` states with arbitrary waits.

    >>> symbols(3)
    ([psi_21, psi_32], [psi_12, psi_23])
    """
    bonds = range(1, length)
    return [psi(i + 1, i) for i in bonds], [psi(i, i + 1) for i in bonds]


def loops(right: Values, left: Values) -> list[Any]:
    """The weight of one closed loop across each bond."""
    if len(right) != len(left):
        raise ValueError(
            f"right and left need one value for each bond, but have {len(right)} and {len(left)}."
        )
    # Strict, so that a text is refused instead of being evaluated.
    pairs = zip(right, left, strict=True)
    return [sp.sympify(a, strict=True) * sp.sympify(b, strict=True) for a, b in pairs]


def h(right: Values, left: Values, i: int) -> Any:
    """Eq. (7): the sum over all ways to choose i loops that share no state.

    >>> h(*symbols(4), 2)
    psi_12*psi_21*psi_34*psi_43
    """
    loop = loops(right, left)
    length = len(loop) + 1

    @cache
    def nested(j: int, previous: int) -> Any:
        if j > i:
            return sp.S.One
        bonds = range(previous + 2, length - 1 - 2 * (i - j) + 1)
        return sp.Add(*(loop[k - 1] * nested(j + 1, k) for k in bonds))

    return nested(1, -1)


def phi(right: Values, left: Values) -> Any:
    """Eq. (6): Φ = 1 + Σ (-1)^i h_i, which is the determinant of I - ψ.

    Past 20 states the sum is too long to write. Numbers, and chains with a single symbol to a
    direction, then use Φ_k = Φ_{k-1} - loop Φ_{k-2}. Others give an unevaluated determinant.

    >>> phi(*symbols(3))
    -psi_12*psi_21 - psi_23*psi_32 + 1
    """
    loop = loops(right, left)
    length = len(loop) + 1
    if length <= LONGEST_SUM:
        return 1 + sp.Add(*((-1) ** i * h(right, left, i) for i in range(1, length // 2 + 1)))
    parts = [x.as_coeff_Mul() for x in loop]
    kinds = {rest for _, rest in parts} - {1}
    if all(x.is_number for x in loop) or len(kinds) == 1:
        x = sp.Dummy()
        plain = loop if all(x.is_number for x in loop) else [a * x ** int(b != 1) for a, b in parts]
        before = current = sp.S.One
        for weight in plain:
            before, current = current, sp.expand(current - weight * before)
        return current.subs(x, kinds.pop()) if kinds else current
    entries = {(i, i): 1 for i in range(length)}
    entries |= {(i + 1, i): -x for i, x in enumerate(right)}
    entries |= {(i, i + 1): -x for i, x in enumerate(left)}
    return sp.Determinant(sp.ImmutableSparseMatrix(length, length, entries))


def alpha(right: Values, left: Values, j: int) -> Any:
    """α of Eqs. (3) and (5): all paths from end to end with j loops, over the direct path.

    >>> alpha(*symbols(2), 3)
    psi_12**3*psi_21**3
    """
    sums = [h(right, left, i) for i in range(min(j, (len(right) + 1) // 2) + 1)]
    found = [sp.S.One]
    for k in range(1, j + 1):
        terms = ((-1) ** (i + 1) * sums[i] * found[k - i] for i in range(1, min(k + 1, len(sums))))
        found.append(sp.Add(*terms))
    return found[j]


def gamma(right: Values, left: Values, n: int, m: int) -> Any:
    """Eq. (4): Γ, the direct path from m to n.

    >>> gamma(*symbols(3), 1, 3)
    psi_12*psi_23
    """
    length = len(loops(right, left)) + 1
    if not (1 <= n <= length and 1 <= m <= length):
        raise ValueError(f"n and m must be states from 1 to {length}, not {n} and {m}.")
    return sp.Mul(*(right[m - 1 : n - 1] if n > m else left[n - 1 : m - 1]))


def arrivals(right: Values, left: Values, n: int, m: int) -> Any:
    """W = Γ Φ^{nm} / Φ, where Φ^{nm} is Φ of the states left of both, times Φ of those right."""
    direct, before, after = gamma(right, left, n, m), max(min(n, m) - 2, 0), max(n, m)
    outside = phi(right[:before], left[:before]) * phi(right[after:], left[after:])
    return direct * outside / phi(right, left)


def green(right: Values, left: Values, n: int, m: int, sticking: Any = None) -> Any:
    """Eq. (8): G = W Ψ. `sticking` is Ψ_n(s), which is left as a symbol if it is not given.

    >>> green(*symbols(2), 2, 1)
    Psi_2*psi_21/(-psi_12*psi_21 + 1)
    """
    sticking = sp.Symbol(f"Psi_{n}") if sticking is None else sticking
    return arrivals(right, left, n, m) * sp.sympify(sticking, strict=True)


def first_passage(right: Values, left: Values, n: int, m: int, leaving: Any = None) -> Any:
    """Eq. (9): F = W ψ_Nn. `leaving` is that last jump, from n into its trap or exit."""
    return green(right, left, n, m, psi("N", n) if leaving is None else leaving)


def biased_phi(length: Any, p: Any, q: Any, wait: Any, as_printed: bool = False) -> Any:
    """Eq. (10): Φ of the uniform chain whose wait has the transform `wait`.

    The paper's form is too large by a factor of 2.

    >>> biased_phi(1, sp.Rational(1, 5), sp.Rational(4, 5), 1)
    1
    """
    root = sp.sqrt(1 - 4 * p * q * wait**2)
    # At 4pqψ² = 1 both Z vanish, and their quotient tends to l + 1.
    quotient = (
        length + 1
        if root.is_zero
        else ((1 + root) ** (length + 1) - (1 - root) ** (length + 1)) / (2 * root)
    )
    return (2 if as_printed else 1) * sp.S.Half**length * quotient


def adaptor(jump: Any, s: Any, u: Any, variable: Any = None) -> Any:
    """The adaptor (ψ(s) - ψ(u)) / (u - s), or its limit if u is s.

    `jump` is a function, or an expression in `variable`; by default that is s if s is a symbol,
    and else the expression's only symbol.

    >>> sp.simplify(adaptor(1 / (1 + s), s, sp.Symbol("u")))
    1/((s + 1)*(u + 1))
    """
    if not isinstance(jump, sp.Expr) or isinstance(jump, sp.Lambda):
        variable = sp.Dummy()
        jump = jump(variable)
    elif variable is None:
        if not isinstance(s, sp.Symbol) and len(jump.free_symbols) != 1:
            raise ValueError("the jump has several symbols. Name the Laplace variable.")
        variable = s if isinstance(s, sp.Symbol) else jump.free_symbols.pop()
    if sp.sympify(u - s, strict=True).is_zero:
        return -sp.diff(jump, variable).subs(variable, s)
    return (jump.subs(variable, s) - jump.subs(variable, u)) / (u - s)


def joint(
    right: Values,
    left: Values,
    sticking: Values,
    states: tuple[int, int, int],
    s: sp.Symbol,
    u: sp.Symbol,
    as_printed: bool = False,
) -> Any:
    """Eq. (13) for `states` = (k, n, m); each ψ, and each Ψ in `sticking`, is an expression in s.

    The paper's form leaves out the walker that makes no jump between the two times.
    """
    k, n, m = states
    onward = [(n + 1, right[n - 1])] if n <= len(right) else []
    onward += [(n - 1, left[n - 2])] if n > 1 else []
    total = sum(
        adaptor(jump, s, u) * green(right, left, k, to, sticking[k - 1]).subs(s, u)
        for to, jump in onward
    )
    if k == n and not as_printed:
        total += adaptor(sticking[n - 1], s, u)
    return arrivals(right, left, n, m) * total
