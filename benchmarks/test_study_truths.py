"""The study's closed forms, held against their own equations and against plain sums."""

import math
import unittest
from functools import partial

import numpy as np

from benchmarks.study import formulas
from benchmarks.study.case import Case
from benchmarks.study.classes import CLASSES
from benchmarks.study.classes.folds import Branch
from benchmarks.study.draws import Draw
from benchmarks.study.problem import Problem, side_name
from benchmarks.study.quadrature import joined, over_box, over_shell

SEEDS = range(4)


def divergence(problem, points):
    def weighted(axis, at):
        return problem.metric(at) * problem.flux(at, axis)

    parts = [formulas.derivative(partial(weighted, i), points, i, problem.step / 2) for i in problem.axes]
    return sum(parts) / problem.metric(points)


def midpoints(problem):
    count = (20000, 400, 48)[len(problem.box) - 1]
    axes = [low + (high - low) * (np.arange(count) + 0.5) / count for low, high in problem.box]
    points = np.meshgrid(*axes, indexing="ij", sparse=True)
    volumes = problem.metric(points) * math.prod(problem.lengths) / count ** len(axes)
    return points, volumes * (problem.evaluate(problem.excluded, points) == 0)


class ClosedForms(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        drawn = [((name, seed), make(Draw(seed))) for name, make in CLASSES.items() for seed in SEEDS]
        cls.solved = [(label, problem) for label, problem in drawn if problem.solution]

    def test_solutions_satisfy_their_equations_at_the_probes(self):
        for label, problem in self.solved:
            # The program derives the first one's source, and the second is a series that is cut off.
            if "exact" in problem.equation or "f" in problem.data:
                continue
            points = list(np.array(problem.probes).T)
            source = problem.evaluate(problem.equation.get("source", "0"), points)
            if label[0] == "totals":
                ball = problem.evaluate(problem.piece, (grid := midpoints(problem))[0]) * grid[1]
                source, tolerance = problem.evaluate(problem.piece, points) / ball.sum(), 0.05
            else:
                tolerance = 1e-4
            reaction = problem.evaluate(problem.equation.get("reaction", "0"), points)
            with self.subTest(label):
                np.testing.assert_allclose(divergence(problem, points) + reaction, source, tolerance, 1e-3)

    def test_solutions_satisfy_the_conditions_on_their_sides(self):
        for label, problem in self.solved:
            for axis, end in problem.sides():
                condition = problem.boundary.get(side_name(axis, end), problem.boundary.get("default"))
                points = [np.array([low + 0.03 * (high - low)]) for low, high in problem.box]
                points[axis] = np.array([problem.box[axis][end]])
                is_patched = any(region.get("side") == side_name(axis, end) for region in problem.regions.values())
                if not condition or is_patched or problem.evaluate(problem.excluded, points):
                    continue
                ((key, formula),) = condition.items()
                found = problem.u(points) if key == "value" else (1 - 2 * end) * problem.flux(points, axis)
                with self.subTest((*label, axis, end)):
                    np.testing.assert_allclose(found, problem.evaluate(formula, points), 1e-6, 1e-6)

    def test_integrals_agree_with_the_midpoint_rule(self):
        for label, problem in self.solved:
            # That rule converges too slowly at these singularities, and on any 3D grid that a test can afford.
            if label[0] in ("corners", "value_patches") or len(problem.box) == 3 or label[1] > 1:
                continue
            points, volumes = midpoints(problem)
            truths = {truth.path: truth.value for truth in problem.truths}
            for name, formula in problem.integrals.items():
                total = np.nansum(problem.evaluate(formula, points) * volumes)
                with self.subTest((*label, name)):
                    self.assertAlmostEqual(total / truths[f"integrals.{name}"], 1, delta=0.03)

    def test_bratus_folds_are_the_known_ones(self):
        for dimensions, known in ((1, 3.513830719 / 4), (2, 2), (3, 3.321992118)):
            branch = Branch(dimensions, math.inf)
            self.assertAlmostEqual(branch.parameter(branch.fold), known, 8)

    def test_poor_cooling_gives_semenovs_limit(self):
        branch = Branch(3, 0.01)
        self.assertAlmostEqual(branch.parameter(branch.fold) / (3 * 0.01 / math.e), 1, delta=0.005)

    def test_shells_fill_the_box(self):
        for coordinates, centre in (("cartesian", [0.4]), ("cartesian", [0.4, 0.5, 0.6]), ("cylindrical", [0, 0.4])):
            problem = Problem([(0, 1)] * len(centre), [], "lumped", coordinates)
            rules = joined(over_shell(problem, centre, 0, 0.2), over_shell(problem, centre, 0.2)), over_box(problem)
            self.assertAlmostEqual(*(rule.sum(np.exp(sum(rule.points))) for rule in rules), 9)

    def test_a_seed_gives_one_problem(self):
        first, again, other = (Case.drawn("wires", seed) for seed in (1, 1, 2))
        self.assertEqual((first.units, first.problem.truths), (again.units, again.problem.truths))
        self.assertNotEqual(first.problem.truths, other.problem.truths)
