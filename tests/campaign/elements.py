"""Families of finite-element pencils K x = λ M x."""

from functools import reduce

import numpy as np
import scipy.sparse as sp
from scipy.spatial import Delaunay

from .by_listing import by_values, definite_values
from .model import Model


def pencil(K, M, note, shift=1.0):
    return Model([[sp.csr_matrix(K), sp.csr_matrix(M)]], by_values(lambda: definite_values(K, M, shift)), note)


def assembled(unknowns, blocks):
    """The symmetric sum of a block for each element, given the element's unknowns."""
    rows, columns = np.broadcast_arrays(unknowns[:, :, None], unknowns[:, None, :])
    total = sp.csr_matrix((blocks.ravel(), (rows.ravel(), columns.ravel())))
    return (total + total.T) / 2


def triangles(draw, side):
    """An irregular mesh of a rectangle: its cells, their areas, their gradients, and which points are on the rim."""
    grid = np.indices((side, side)).reshape(2, -1).T
    on_edge = (grid == 0) | (grid == side - 1)
    points = (grid + ~on_edge * draw.rng.uniform(-0.3, 0.3, grid.shape)) / (side - 1)
    cells = Delaunay(points).simplices
    corners = np.concatenate([np.ones((len(cells), 3, 1)), points[cells] * [1, draw.rng.uniform(0.3, 1)]], axis=2)
    return cells, np.abs(np.linalg.det(corners))[:, None, None] / 2, np.linalg.inv(corners)[:, 1:], on_edge.any(axis=1)


def triangle_mass(cells, areas):
    return assembled(cells, areas * (1 + np.eye(3)) / 12)


def penalties(draw):
    """A membrane whose rim is held by huge diagonal entries."""
    cells, areas, gradients, rim = triangles(draw, draw.order(6, (10, 22), (30, 36)))
    penalty = draw.pick(1e12, 1e16, 1e20, 1e30)
    K = assembled(cells, areas * gradients.transpose(0, 2, 1) @ gradients) + penalty * sp.diags(rim.astype(float))
    return pencil(K, triangle_mass(cells, areas), f"penalty {penalty:.0e}")


def rigid_bodies(draw):
    """One or two free plates in plane stress, with three rigid-body modes each, in natural or SI units."""
    modulus, density = draw.pick((1.0, 1.0), (7e10, 2700.0))
    law = modulus / (1 - 0.33**2) * np.array([[1, 0.33, 0], [0.33, 1, 0], [0, 0, (1 - 0.33) / 2]])
    bodies, stiffness, mass = draw.pick(1, 1, 2), [], []
    for _ in range(bodies):
        cells, areas, gradients, _ = triangles(draw, draw.order(4, (7, 16 if bodies == 1 else 11), (18, 20)))
        strain = np.zeros((len(cells), 3, 3, 2))
        strain[:, 0, :, 0] = strain[:, 2, :, 1] = gradients[:, 0]
        strain[:, 1, :, 1] = strain[:, 2, :, 0] = gradients[:, 1]
        strain = strain.reshape(-1, 3, 6)
        unknowns = (2 * cells[:, :, None] + [0, 1]).reshape(-1, 6)
        stiffness.append(assembled(unknowns, areas * strain.transpose(0, 2, 1) @ law @ strain))
        mass.append(density * sp.kron(triangle_mass(cells, areas), sp.identity(2)))
    return pencil(sp.block_diag(stiffness), sp.block_diag(mass), f"{3 * bodies} rigid modes", modulus / density)


def rod(lengths):
    """Linear elements, fixed at the first end."""
    unknowns, h = np.arange(len(lengths))[:, None] + [0, 1], lengths[:, None, None]
    K, M = assembled(unknowns, (2 * np.eye(2) - 1) / h), assembled(unknowns, (1 + np.eye(2)) * h / 6)
    return K[1:, 1:], M[1:, 1:]


def graded_lengths(cells, ratio):
    lengths = np.geomspace(1 / ratio, 1, cells)
    return lengths / lengths.sum()


def product_of(rods, note):
    """The tensor-product mesh of some rods, whose eigenvalues are the sums of theirs."""

    def multiply(first, second):
        return sp.kron(first[0], second[1]) + sp.kron(first[1], second[0]), sp.kron(first[1], second[1])

    def sums():
        values, accuracy = zip(*(definite_values(*pair, 1.0) for pair in rods), strict=True)
        return reduce(np.add.outer, values).ravel(), 2 * reduce(np.add.outer, accuracy).ravel()

    return Model([[sp.csr_matrix(M) for M in reduce(multiply, rods)]], by_values(sums), note)


def graded(draw):
    """A rod or a rectangle whose elements shrink towards the support, by up to 10¹⁰."""
    dimensions, ratio = draw.pick(1, 2), draw.between(1e2, 1e10)
    orders = (40, (100, 400)) if dimensions == 1 and draw.size != "large" else (9, (20, 60), (150, 300))
    rods = [rod(graded_lengths(draw.order(*orders), ratio)) for _ in range(2 if draw.size == "large" else dimensions)]
    return product_of(rods, f"ratio {ratio:.0e}")


def singular_mass(draw):
    """A cantilever with no rotary inertia, or a light rod that carries some masses."""
    if draw.rng.random() < 0.5:
        n = draw.order(30, (100, 400))
        masses = np.zeros(n)
        masses[draw.rng.choice(n, draw.pick(4, 12, n // 3), replace=False)] = 1
        return pencil(rod(draw.rng.uniform(0.5, 1.5, n) / n)[0], sp.diags(masses * draw.rng.uniform(1, 5, n)), "rod")
    n = draw.order(10, (20, 70))
    h = draw.rng.uniform(0.7, 1.3, n) / n
    bending = np.array([[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]])
    arms, unknowns = h[:, None] ** [0, 1, 0, 1], 2 * np.arange(n)[:, None] + np.arange(4)
    K = assembled(unknowns, bending * arms[:, :, None] * arms[:, None, :] / h[:, None, None] ** 3)
    M = assembled(unknowns, np.diag([0.5, 0, 0.5, 0]) * h[:, None, None])
    return pencil(K[2:, 2:], M[2:, 2:], "beam")


def symmetric_bodies(draw):
    """A cube, with up to six copies of an eigenvalue; or equal rods on one hub, with up to 150."""
    if draw.size == "large" or draw.rng.random() < 0.5:
        return product_of([rod(graded_lengths(draw.order(4, (6, 11), (18, 24)), draw.between(1, 5)))] * 3, "cube")
    spokes = draw.order(6, (20, 150))
    lengths = draw.rng.uniform(0.5, 1.5, max(3, draw.order(24, (120, 450)) // spokes))
    unknowns = np.arange(spokes)[:, None, None] * len(lengths) + np.arange(len(lengths))[:, None] + [0, 1]
    unknowns[:, 0, 0] = 0
    unknowns, h = unknowns.reshape(-1, 2), np.tile(lengths / lengths.sum(), spokes)[:, None, None]
    K, M = assembled(unknowns, (2 * np.eye(2) - 1) / h), assembled(unknowns, (1 + np.eye(2)) * h / 6)
    return pencil(K, M, f"{spokes} spokes")
