/* hypre's PFMG-preconditioned conjugate gradients on the 5-point Poisson problem in the unit square, with
 * u = sin(pi x) sin(2 pi y) + 16 x (1 - x) y (1 - y) exp(x + y - 1).
 *
 * An untimed solve finds the fewest iterations that bring the error within a tenth of its final value.
 * The timed solve makes just those. Set-up is reported apart. Both are in hypre's favour.
 *
 *     hypre --cells N [--relax N] [--rap N] [--sweeps N] [--skip 0|1] [--constant 0|1]
 */
#include "driver.h"
#include "pfmg.h"

enum { MOST_ITERATIONS = 100 };
enum { CENTRE, WEST, SOUTH, EAST, NORTH, ENTRIES };

/* This rank's slab of interior nodes, which are numbered from 1. */
static struct {
    HYPRE_Int lower[2], upper[2];
    size_t count;
    double *exact, *values;
} slab;

/* The error after each iteration of the untimed solve. */
static struct {
    HYPRE_StructVector solution;
    double errors[MOST_ITERATIONS + 1];
    int count;
} history;

static double bump(double s) { return s * (1 - s) * exp(s); }
static double bump_curvature(double s) { return -s * (3 + s) * exp(s); }

static HYPRE_StructVector new_vector(HYPRE_StructGrid grid) {
    HYPRE_StructVector vector;
    HYPRE_StructVectorCreate(MPI_COMM_WORLD, grid, &vector);
    HYPRE_StructVectorInitialize(vector);
    HYPRE_StructVectorAssemble(vector);
    return vector;
}

/* h^2 f. It also fills slab.exact. */
static HYPRE_StructVector new_load(HYPRE_StructGrid grid, int cells) {
    double h = 1.0 / cells;
    size_t at = 0;
    for (int j = slab.lower[1]; j <= slab.upper[1]; j++)
        for (int i = 1; i < cells; i++, at++) {
            double x = i * h, y = j * h, wave = sin(M_PI * x) * sin(2 * M_PI * y);
            double curvature = bump_curvature(x) * bump(y) + bump(x) * bump_curvature(y);
            slab.exact[at] = wave + 16 / M_E * bump(x) * bump(y);
            slab.values[at] = h * h * (5 * M_PI * M_PI * wave - 16 / M_E * curvature);
        }
    HYPRE_StructVector load = new_vector(grid);
    HYPRE_StructVectorSetBoxValues(load, slab.lower, slab.upper, slab.values);
    HYPRE_StructVectorAssemble(load);
    return load;
}

/* `constant` stores the stencil once for all nodes, which makes the solve more than twice as fast. */
static HYPRE_StructMatrix new_laplacian(HYPRE_StructGrid grid, int cells, int constant) {
    HYPRE_Int offsets[ENTRIES][2] = {{0, 0}, {-1, 0}, {0, -1}, {1, 0}, {0, 1}};
    HYPRE_Int entries[ENTRIES] = {CENTRE, WEST, SOUTH, EAST, NORTH};
    double weights[ENTRIES] = {4, -1, -1, -1, -1};
    HYPRE_StructStencil stencil;
    HYPRE_StructStencilCreate(2, ENTRIES, &stencil);
    for (int entry = 0; entry < ENTRIES; entry++) HYPRE_StructStencilSetElement(stencil, entry, offsets[entry]);

    HYPRE_StructMatrix matrix;
    HYPRE_StructMatrixCreate(MPI_COMM_WORLD, grid, stencil, &matrix);
    if (constant) HYPRE_StructMatrixSetConstantEntries(matrix, ENTRIES, entries);
    HYPRE_StructMatrixInitialize(matrix);
    if (constant) HYPRE_StructMatrixSetConstantValues(matrix, ENTRIES, entries, weights);
    for (int entry = 0; entry < ENTRIES && !constant; entry++) {
        size_t at = 0;
        for (int j = slab.lower[1]; j <= slab.upper[1]; j++)
            for (int i = 1; i < cells; i++) {
                int to_i = i + offsets[entry][0], to_j = j + offsets[entry][1];
                slab.values[at++] = to_i % cells != 0 && to_j % cells != 0 ? weights[entry] : 0;
            }
        HYPRE_StructMatrixSetBoxValues(matrix, slab.lower, slab.upper, 1, &entries[entry], slab.values);
    }
    HYPRE_StructMatrixAssemble(matrix);
    return matrix;
}

/* One V-cycle. The defaults, symmetric red-black Gauss-Seidel on 5-point coarse grids, are the fastest found. */
static HYPRE_StructSolver new_multigrid(int argc, char **argv) {
    HYPRE_StructSolver multigrid = new_pfmg_cycle(option(argc, argv, "--sweeps", 1));
    HYPRE_StructPFMGSetRelaxType(multigrid, option(argc, argv, "--relax", 2));
    HYPRE_StructPFMGSetRAPType(multigrid, option(argc, argv, "--rap", 1));
    HYPRE_StructPFMGSetSkipRelax(multigrid, option(argc, argv, "--skip", 1));
    return multigrid;
}

/* Collective. */
static double error_of(HYPRE_StructVector solution) {
    HYPRE_StructVectorGetBoxValues(solution, slab.lower, slab.upper, slab.values);
    return largest_difference(slab.values, slab.exact, slab.count);
}

/* Conjugate gradients call this once at the start, and then after each update of the solution. */
static HYPRE_Int precondition(HYPRE_StructSolver multigrid, HYPRE_StructMatrix matrix, HYPRE_StructVector residual,
                              HYPRE_StructVector correction) {
    if (history.solution) history.errors[history.count++] = error_of(history.solution);
    return HYPRE_StructPFMGSolve(multigrid, matrix, residual, correction);
}

/* The first iteration from which the error stays within a tenth of its final value. */
static int iterations_needed(void) {
    int needed = history.count - 1;
    double final = history.errors[needed];
    while (needed > 1 && fabs(history.errors[needed - 1] - final) <= 0.1 * final) needed--;
    return needed;
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    int rank, ranks, cells = option(argc, argv, "--cells", 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    require(cells > ranks, "give --cells greater than the number of ranks");

    long n = cells - 1;
    slab.lower[0] = 1;
    slab.upper[0] = n;
    slab.lower[1] = 1 + n * rank / ranks;
    slab.upper[1] = n * (rank + 1) / ranks;
    slab.count = n * (slab.upper[1] - slab.lower[1] + 1);
    slab.exact = malloc(slab.count * sizeof(double));
    slab.values = malloc(slab.count * sizeof(double));
    require(slab.exact && slab.values, "out of memory");

    HYPRE_StructGrid grid;
    HYPRE_StructGridCreate(MPI_COMM_WORLD, 2, &grid);
    HYPRE_StructGridSetExtents(grid, slab.lower, slab.upper);
    HYPRE_StructGridAssemble(grid);
    HYPRE_StructVector load = new_load(grid, cells), solution = new_vector(grid);

    double start = start_clock();
    HYPRE_StructMatrix matrix = new_laplacian(grid, cells, option(argc, argv, "--constant", 1));
    HYPRE_StructSolver solver;
    HYPRE_StructPCGCreate(MPI_COMM_WORLD, &solver);
    HYPRE_StructPCGSetTwoNorm(solver, 1);
    HYPRE_StructPCGSetTol(solver, 1e-10);
    HYPRE_StructPCGSetMaxIter(solver, MOST_ITERATIONS);
    HYPRE_StructPCGSetPrecond(solver, precondition, HYPRE_StructPFMGSetup, new_multigrid(argc, argv));
    HYPRE_StructPCGSetup(solver, matrix, load, solution);
    double setup_seconds = seconds_since(start);

    history.solution = solution;
    require(HYPRE_StructPCGSolve(solver, matrix, load, solution) == 0, "PFMG-CG did not converge");
    history.solution = NULL;

    int iterations = iterations_needed();
    HYPRE_StructPCGSetMaxIter(solver, iterations);
    HYPRE_StructVectorSetConstantValues(solution, 0);
    start = start_clock();
    HYPRE_StructPCGSolve(solver, matrix, load, solution);
    double seconds = seconds_since(start), error = error_of(solution), memory = peak_memory_bytes();
    if (is_root())
        printf("{\"version\": \"hypre %s\", \"unknowns\": %ld, \"seconds\": %.6g, \"setup_seconds\": %.6g, "
               "\"iterations\": %d, \"error_max\": %.9g, \"converged_error_max\": %.9g, \"peak_memory_bytes\": %.0f}\n",
               HYPRE_RELEASE_VERSION, n * n, seconds, setup_seconds, iterations, error,
               history.errors[history.count - 1], memory);
    HYPRE_Finalize();
    MPI_Finalize();
    return 0;
}
