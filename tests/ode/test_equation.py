import math

import numpy as np
import pytest

import rmep_large as rl
from rmep_large.ode import Discretization, Equation, Robin

STRING = Equation((0, 1), [1])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Equation((1, 1), [1]), r"interval \(1.0, 1.0\) is empty"),
        (lambda: Equation((2, 1), [1]), "is empty"),
        (lambda: Equation((0, np.inf), [1]), "interval .* is not finite"),
        (lambda: Equation((0, np.nan), [1]), "interval .* is not finite"),
        (lambda: Equation((0, 1, 2), [1]), "interval must be two real numbers"),
        (lambda: Equation((0, 1j), [1]), "interval must be two real numbers"),
        (lambda: Equation((1e12, 1e12 + 1), [1]), "too short"),
        (lambda: Equation((0, 1), 1), "weights must be a list"),
        (lambda: Equation((0, 1), []), "weights must be a list"),
        (lambda: Equation((0, 1), [1], f=np.nan), "coefficient f .* not finite"),
        (lambda: Equation((0, 1), [1, np.inf]), r"coefficient weights\[1\] .* not finite"),
        (lambda: Equation((0, 1), [1], b=lambda x: 1 / x), "coefficient b .* not finite at x = 0:"),
        (lambda: Equation((0, 1), [1], f=lambda x: np.log(x - 0.5)), "coefficient f .* not finite"),
        (lambda: Equation((0, 1), [1], f=lambda x: math.sqrt(0.5 - x)), "coefficient f .* not finite"),
        (lambda: Equation((-1, 1), [1], f=lambda x: 1 / x), "coefficient f .* not finite at x = 0:"),
        (lambda: Equation((0, 1), [1], f="sin(x)"), "f must be a number or a function"),
        (lambda: Equation((0, 1), [1], f=np.ones(239)), "f must be a number or a function"),
        (lambda: Equation((0, 1), [1], f=lambda x: [1, 2]), "f must return one number for each x"),
        (lambda: Equation((0, 1), [1], f=lambda x: None), "f must return one number for each x"),
        (lambda: Equation((0, 1), [1], f=lambda x, y: 1), "f must be a function of one number"),
        (lambda: Equation((0, 1), [1], a=0), "vanishes inside"),
        (lambda: Equation((0, 1), [1], a=lambda x: x - 0.3), "vanishes inside"),
        (lambda: Equation((0, 1), [1], left="free"), "left must be one of 'dirichlet', 'neumann', 'singular'"),
        (lambda: Equation((0, 1), [1], right="singular"), "right end .* is not singular"),
        (lambda: Equation((0, 1), [1], f=lambda x: x**2, left="singular"), "left end .* is not singular"),
        (lambda: Robin(0, 0), "not both zero"),
        (lambda: Robin(np.nan, 1), "two finite numbers"),
        (lambda: Discretization([STRING, Equation((0, 1), [1, 1])]), "equation 1 has 1 weights, .* needs 2"),
        (lambda: Discretization([]), "one or more ode.Equation"),
        (lambda: Discretization([[1, 2]]), "one or more ode.Equation"),
        (lambda: Discretization(STRING, 3), "n must be a whole number from 4"),
        (lambda: Discretization(STRING, 20.5), "n must be a whole number"),
        (lambda: Discretization(STRING, [20, 20]), "a list of 1"),
        (lambda: Discretization(STRING, scheme="fem"), "unknown scheme 'fem'; the choices are least-squares, fd"),
        (lambda: Discretization(STRING, 10**7), "of memory.*'fd'"),
        (lambda: Discretization(STRING, 10**7, scheme="paper"), "of memory"),
        (lambda: Discretization(STRING, 10**15, scheme="fd"), "cannot place a grid"),
        (lambda: rl.ode.solve(STRING, tol=0.0), "tol must be"),
        (lambda: rl.ode.solve(STRING, 0), "count must be"),
        (lambda: rl.ode.solve(STRING, max_n=2), "max_n must be"),
    ],
)
def test_bad_input_is_refused_by_name(make, message):
    with pytest.raises(rl.InputError, match=message):
        make()


def test_functions_of_numbers_give_the_same_matrices_as_functions_of_arrays():
    scalar = Equation((0, 1), [math.exp], f=lambda x: x if x > 0.5 else 0.5, b=lambda x: 2)
    vector = Equation((0, 1), [np.exp], f=lambda x: np.maximum(x, 0.5), b=2)
    for one, other in zip(*(Discretization(each, 12).equations[0] for each in (scalar, vector)), strict=True):
        np.testing.assert_allclose(one, other, atol=1e-14)


def test_a_function_that_writes_to_its_argument_does_no_harm():
    def squared(x):
        x *= x
        return x

    careless, careful = (Discretization(Equation((0, 2), [np.exp], f=f), 10) for f in (squared, np.square))
    np.testing.assert_array_equal(careless.equations, careful.equations)
