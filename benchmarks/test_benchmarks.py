"""The arithmetic and the guards of the benchmark, without running any solver."""

import math
import unittest

from benchmarks.bench import Bench, Run, ratios
from benchmarks.commands import BenchmarkError
from benchmarks.cost_model import Counts, Network, Speed, count, count_iteration
from benchmarks.drift import VORTICES, finalists, problem, require_within_tolerance
from benchmarks.in_time import fastest_within, largest_error, stage_seconds
from benchmarks.pores import require_same_inflow
from benchmarks.report import Target
from benchmarks.threads import read_usage
from benchmarks.versus_peers import require_same_error


def ending(error: float | None, unknowns: int = 9) -> list[Run]:
    return [{"unknowns": unknowns, "error_max": error}]


class Comparisons(unittest.TestCase):
    def test_rounds_flip_the_order_and_keep_runs_with_their_contender(self) -> None:
        clock = iter(range(6))
        bench = Bench(rounds=3, quick=True, network=Network(1, 1))
        a, b = bench.interleave(lambda: {"a": next(clock)}, lambda: {"b": next(clock)})
        self.assertEqual([run["a"] for run in a], [0, 3, 4])
        self.assertEqual([run["b"] for run in b], [1, 2, 5])

    def test_ratios_are_by_round_and_by_unknown(self) -> None:
        large = [{"seconds": seconds, "unknowns": 4} for seconds in (8, 48)]
        small = [{"seconds": seconds, "unknowns": 1} for seconds in (1, 4)]
        self.assertEqual(ratios(large, small), [2, 3])

    def test_the_median_decides_a_target(self) -> None:
        self.assertTrue(Target("", [1, 5, 6], at_least=5).is_met())
        self.assertFalse(Target("", [1, 4, 99], at_least=5).is_met())
        self.assertTrue(Target("", [1, 5, 99], at_most=5).is_met())
        self.assertFalse(Target("", [1, 6, 6], at_least=2, at_most=5).is_met())

    def test_solvers_must_end_with_the_same_error(self) -> None:
        require_same_error(ending(1e-6), ending(1.09e-6))
        wrong = [ending(error) for error in (1.2e-6, 0.8e-6, -1e-6, math.nan, None)]
        for ours in [*wrong, ending(1e-6, unknowns=16)]:
            with self.subTest(ours), self.assertRaises(BenchmarkError):
                require_same_error(ours, ending(1e-6))

    def test_inflows_must_agree(self) -> None:
        require_same_inflow([{"inflow": 0.2000001}], [{"inflow": 0.2}])
        for inflow in (0.200001, -0.2, math.nan):
            with self.subTest(inflow), self.assertRaises(BenchmarkError):
                require_same_inflow([{"inflow": inflow}], [{"inflow": 0.2}])

    def test_the_use_of_threads_is_read_from_the_log(self) -> None:
        line = (
            "threads: 0.50% of the solve's processor time lay outside parallel regions, "
            "and the busiest thread had 1.25 times its share of the rows"
        )
        self.assertEqual(read_usage(f"first\n{line}\n"), {"serial_share": 0.005, "imbalance": 1.25})
        with self.assertRaises(BenchmarkError):
            read_usage("first")


class InTime(unittest.TestCase):
    def test_a_stage_leaves_out_what_both_runs_share(self) -> None:
        self.assertEqual(stage_seconds({"seconds": 7 + 40, "steps": 4}, {"seconds": 7 + 240, "steps": 24}), 2)

    def test_the_largest_error_hides_no_nan(self) -> None:
        self.assertEqual(largest_error([1, -1], [2, 2]), 3)
        self.assertEqual(largest_error([1, math.nan], [2, 2]), math.inf)

    def test_only_an_accurate_trial_can_be_the_fastest(self) -> None:
        trials = {str(seconds): {"seconds": seconds, "error_max": 6 / seconds} for seconds in (3, 1, 2)}
        self.assertEqual(fastest_within(trials, 3, "PETSc"), "2")
        with self.assertRaisesRegex(BenchmarkError, "PETSc .* the least is 2.00e"):
            fastest_within(trials, 1, "PETSc")


class Drift(unittest.TestCase):
    def test_the_peclet_number_counts_the_whole_side(self) -> None:
        settings = problem((4, 4, 4), VORTICES[3], "1e2")
        self.assertEqual((settings["grid.z"], settings["equation.conductivity"]), ([-1, 1], 0.02))
        self.assertNotIn("grid.z", problem((4, 4), VORTICES[2], "1e2"))

    def test_every_run_must_end_near_the_reference(self) -> None:
        require_within_tolerance(ending(1e-8), "ours")
        for error in (2e-8, math.nan):
            with self.subTest(error), self.assertRaises(BenchmarkError):
                require_within_tolerance(ending(0) + ending(error), "ours")

    def test_the_two_fastest_accurate_trials_are_timed(self) -> None:
        trials = {str(seconds): {"seconds": seconds, "error_max": 2e-8 / seconds} for seconds in (4, 1, 3, 2)}
        self.assertEqual(finalists(trials), ["2", "3"])
        self.assertEqual(finalists({name: trials[name] for name in "14"}), ["4"])
        with self.assertRaises(BenchmarkError):
            finalists({"1": trials["1"]})


class CostModel(unittest.TestCase):
    def test_counts_for_16_rows_of_8_on_4_ranks(self) -> None:
        self.assertEqual(count((9, 17), 4, "transpose"), Counts(4, 32, 6, 384))
        self.assertEqual(count((9, 17), 4, "interface"), Counts(4, 32, 6, 192))

    def test_one_rank_sends_nothing(self) -> None:
        self.assertEqual(count((9, 17), 1, "transpose"), Counts(1, 128, 0, 0))

    def test_ranks_beyond_the_planes_idle(self) -> None:
        self.assertEqual(count((4, 3, 3), 64, "transpose"), Counts(2, 6, 2, 48))

    def test_network_time_adds_latency_and_transfer(self) -> None:
        self.assertEqual(Counts(4, 32, 6, 384).network_seconds(Network(2, 128)), 15)

    def test_threads_share_all_but_the_serial_work(self) -> None:
        self.assertEqual([Speed(2, 0.25).seconds(8, threads) for threads in (1, 4)], [16, 7])

    def test_the_ranks_of_a_node_share_its_bandwidth(self) -> None:
        self.assertEqual(Counts(4, 32, 0, 384).network_seconds(Network(2, 1, 128).shared_by(2)), 6)

    def test_an_iteration_adds_halos_and_sums_to_its_cycle(self) -> None:
        self.assertEqual(count_iteration(Counts(4, 32, 10, 100), (8, 16)), Counts(4, 32, 10 + 2 + 4, 100 + 32))
        self.assertEqual(count_iteration(Counts(1, 128, 0, 0), (8, 16)), Counts(1, 128, 0, 0))
