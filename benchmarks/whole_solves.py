"""Sections on how whole runs scale, and on what they need."""

from functools import partial

from .bench import RANKS, Bench, ratios
from .report import Section, Target, grid_name
from .versus_peers import timing_row


def ranks(bench: Bench, section: Section) -> None:
    """Two ranks against one"""
    cells = bench.square(2048)
    solve = partial(bench.solve, "test3", cells, "series")
    one, two = bench.interleave(partial(solve, 1), partial(solve, RANKS))
    work = f"Test 3, {grid_name(cells)}, `series`"
    section.rows.append(timing_row(f"{work}, 1 rank", one))
    section.rows.append(timing_row(f"{work}, {RANKS} ranks", two))
    speed = ratios(one, two)
    section.targets.append(Target(f"{work}: speed of 2 ranks over 1", speed, 1.6))


def growth(bench: Bench, section: Section) -> None:
    """Time an unknown as the grid grows"""
    grids = bench.square(2048), bench.square(8192)
    works = {
        "Poisson solve": bench.poisson,
        "Test 3, `newton`": lambda cells: bench.solve("test3", cells, "newton"),
        "Test 3, `series`": lambda cells: bench.solve("test3", cells, "series"),
    }
    small_name, large_name = map(grid_name, grids)
    for work, measure in works.items():
        small, large = bench.interleave(*(partial(measure, cells) for cells in grids))
        section.rows.append(timing_row(f"{work}, {small_name}", small))
        section.rows.append(timing_row(f"{work}, {large_name}", large))
        label = f"{work}: time an unknown, {large_name} over {small_name}"
        section.targets.append(Target(label, ratios(large, small), at_most=1.4))


def newton(bench: Bench, section: Section) -> None:
    """Poisson solves and memory that Newton's method needs"""
    cells = bench.square(2048)
    problems = {"test2": "Test 2", "test3": "Test 3", "bratu": "Bratu"}
    for problem, name in problems.items():
        run = bench.solve(problem, cells, "newton")
        work = f"{name}, {grid_name(cells)}, `newton`"
        solves = run["poisson_solves"]
        memory = run["peak_memory_bytes"] / run["unknowns"]
        section.rows.append({**timing_row(work, [run]), "Poisson solves": str(solves)})
        section.targets += [
            Target(f"{work}: Poisson solves", [solves], at_most=3),
            Target(f"{work}: bytes an unknown", [memory], at_most=120),
        ]
