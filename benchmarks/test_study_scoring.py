"""How the study of estimates reads and scores a run, without running any solver."""

import json
import tempfile
import unittest
from pathlib import Path

from benchmarks.commands import BenchmarkError
from benchmarks.report import Section
from benchmarks.study import tables
from benchmarks.study.case import Case, look_up
from benchmarks.study.problem import Problem, Truth
from benchmarks.study.scoring import Number, Outcome, accuracy_warnings, tally
from benchmarks.study.units import Units, configuration


def number(error, estimate, is_zero=False):
    return Number("inflow.x_min", "flow", 10 + error, 10, error, estimate, 10, is_zero)


def outcome(*numbers, warned=False, failure=None):
    return Outcome("layers", 7, "lumped", [9], 2, list(numbers), ["warning"] * warned, failure)


class Scoring(unittest.TestCase):
    def test_an_estimate_may_be_three_times_off_either_way(self):
        verdicts = [number(3, estimate).verdict() for estimate in (None, 0, 0.9, 1, 9, 9.1)]
        self.assertEqual(verdicts, ["none", "low", "low", "within", "within", "high"])

    def test_only_a_pair_below_the_tolerance_is_forgiven(self):
        pairs = (9e-7, 0), (0, 9e-7), (2e-6, 1e-9), (1e-9, 2e-6), (0, None)
        self.assertEqual([number(*pair).verdict() for pair in pairs], ["within", "within", "low", "high", "none"])

    def test_large_errors_are_counted_with_their_runs_warning(self):
        counts = tally(
            [
                outcome(number(0.3, 0.3), number(0.1, 0.1), number(5, 5, is_zero=True)),
                outcome(number(0.3, None), warned=True),
                outcome(number(0.06, 0.06), warned=True),
                outcome(number(0.04, 0.04), warned=True),
            ]
        )
        keys = "problems", "numbers", "none", "large", "silent", "false alarms"
        self.assertEqual([counts[key] for key in keys], [4, 6, 1, 2, 1, 1])

    def test_only_warnings_about_accuracy_count(self):
        wanted = "warning: the discretisation error is about 3%"
        self.assertEqual(accuracy_warnings(f"warning: unstable\n{wanted}\nit is discretisation error"), [wanted])

    def test_the_report_lists_misses_and_failures(self):
        section = Section("")
        tables.fill(section, [outcome(number(1, 0.1), number(0.1, 0.1)), outcome(failure="status 3")], misses=True)
        self.assertEqual([section.rows[-1][key] for key in ("Problems", "Too low")], ["1", "50.0%"])
        self.assertIn("| layers | 7 | inflow.x_min | 11 | 10 | 1 | 0.1 | 0.1 | low, unwarned |", section.notes[-1])
        self.assertEqual(section.failure, "layers, seed 7: status 3")


class Summaries(unittest.TestCase):
    def numbers(self, truths, summary):
        problem = Problem([(0, 1)] * 2, [4, 4], "lumped", extremes=(0, 1), truths=truths)
        case = Case(problem, Units([0, 0], length=2, offset=300, amplitude=10, conductivity=3), False)
        with tempfile.TemporaryDirectory() as folder:
            (Path(folder) / "summary.json").write_text(json.dumps(summary))
            return case.numbers(Path(folder))

    def test_paths_lead_through_lists(self):
        paths = "a.0.b.1", "a.0.b.0", "a.1.b", "c.d"
        self.assertEqual([look_up({"a": [{"b": [None, 2]}]}, path) for path in paths], [2, None, None, None])

    def test_each_kind_has_its_units_and_its_scale(self):
        truths = [Truth("u.mean", "mean", 0.5), Truth("probes.0.flux.1", "flux", 0, 4), Truth("inflow.x", "flow", -2)]
        summary = {"u": {"mean": 306}, "probes": [{"flux": [60, 2]}], "inflow": {"x": -57}}
        found = self.numbers(truths, {**summary, "estimates": {"probes": [{"flux": [0, 7]}], "u": {"mean": None}}})
        self.assertEqual(
            [(each.error, each.estimate, each.scale, each.is_zero) for each in found],
            [(1, None, 10, False), (2, 7, 60, True), (3, None, 60, False)],
        )

    def test_a_missing_number_is_a_failure(self):
        with self.assertRaises(BenchmarkError):
            self.numbers([Truth("integrals.power", "integral", 1)], {})

    def test_new_keys_can_be_left_out(self):
        problem = Problem([(0, 1)], [4], "lumped", order=4, integrals={"a": "U_x"}, estimate="finer", extremes=(0, 1))
        for released_keys, expected in ((False, {"order", "integrals", "estimate"}), (True, set())):
            found = configuration(problem, Units([0]), released_keys=released_keys)
            self.assertEqual({*found["grid"], *found["output"]} & {"order", "integrals", "estimate"}, expected)
