/* hypre's GMRES with BoomerAMG, on one rank, for the double-glazing problem in the `lumped` scheme with Scharfetter
 * and Gummel's fluxes. On [-1, 1]^2, v = (2y(1 - x^2), -2x(1 - y^2)) and a = 2 / Pe. u is 1 at x_max, and 0 on the
 * other sides.
 *
 *     hypre_drift --cells N --peclet PE --reference FILE [OPTION N]... GOAL
 *
 * `timed_cg.h` has the goals. With `--error`, the time is that of the iterations that count, and not of the search.
 */
#include "boomer.h"

/* The centre, and then the lower and upper neighbour along each axis. */
enum { ENTRIES = 5 };
/* The most that a reference may change between two restarts. */
static const double SETTLED = 1e-11;

static int cells;
static double conductivity;
static HYPRE_Solver krylov;
static HYPRE_Matrix matrix;
static HYPRE_Vector vectors[2];

/* At the corner of dual cells above node (i, j). Its difference along a face is the exact flow through it. */
static double stream(int i, int j) {
    double x = (2.0 * i + 1) / cells - 1, y = (2.0 * j + 1) / cells - 1;
    return -(1 - x * x) * (1 - y * y);
}

/* An edge's flux is the upstream u times the flow, plus the difference of u times this. It is zero where it would be
 * below rounding, which spares hypre the entry. */
static double fitted(double flow) {
    double peclet = fabs(flow) / conductivity;
    return peclet == 0 ? conductivity : peclet > 50 ? 0 : fabs(flow) / expm1(peclet);
}

/* Each edge is fitted once, for both its nodes. The unknowns are the inner nodes, x fastest. */
static HYPRE_IJMatrix assemble(int is_scaled) {
    int n = cells - 1;
    double(*rows)[ENTRIES] = calloc(own.count, sizeof *rows);
    HYPRE_BigInt *columns = malloc(own.count * ENTRIES * sizeof *columns), *nodes = malloc(own.count * sizeof *nodes);
    HYPRE_Int *sizes = malloc(own.count * sizeof *sizes), *none = calloc(own.count, sizeof *none);
    require(rows && columns && nodes && sizes && none, "out of memory");
    for (int j = 0; j <= n; j++)
        for (int i = 0; i <= n; i++)
            for (int axis = 0; axis < 2; axis++) {
                if ((axis ? i : j) == 0) continue;
                double flow = axis ? stream(i - 1, j) - stream(i, j) : stream(i, j) - stream(i, j - 1);
                double both = fitted(flow), up = both + fmax(flow, 0), down = both + fmax(-flow, 0);
                int along = axis ? j : i, below = (j - 1) * n + i - 1, above = below + (axis ? n : 1);
                if (along > 0) rows[below][0] += up, rows[below][2 + 2 * axis] = -down;
                if (along < n) rows[above][0] += down, rows[above][1 + 2 * axis] = -up;
            }
    /* Packed in place, as a row never moves up. */
    double *packed = rows[0];
    size_t next = 0;
    for (int j = 0, node = 0; j < n; j++)
        for (int i = 0; i < n; i++, node++) {
            int offsets[ENTRIES] = {0, -1, 1, -n, n}, is_inner[ENTRIES] = {1, i > 0, i < n - 1, j > 0, j < n - 1};
            double scale = is_scaled ? 1 / rows[node][0] : 1;
            own.values[node] = i == n - 1 ? -scale * rows[node][2] : 0;
            nodes[node] = node;
            sizes[node] = 0;
            for (int entry = 0; entry < ENTRIES; entry++) {
                if (!is_inner[entry] || rows[node][entry] == 0) continue;
                columns[next] = node + offsets[entry];
                packed[next++] = scale * rows[node][entry];
                sizes[node]++;
            }
        }
    HYPRE_IJMatrix a = new_sparse_matrix(sizes, none);
    HYPRE_IJMatrixSetValues(a, own.count, sizes, nodes, columns, packed);
    free(rows), free(columns), free(nodes), free(sizes), free(none);
    return a;
}

/* Approximate ideal restriction, with no sweep on the way down, and F, F and C points on the way up. A `kind`
 * of 1 or 2 is the distance of its local solves, and 3 + k replaces them by a Neumann series of degree k. */
static void use_air(HYPRE_Solver amg, int kind, int argc, char **argv) {
    HYPRE_BoomerAMGSetRestriction(amg, kind);
    HYPRE_BoomerAMGSetStrongThresholdR(amg, 0.01 * option(argc, argv, "--air-percent", 5));
    if (!option(argc, argv, "--air-sweeps", 1)) return;
    /* hypre owns these. */
    HYPRE_Int **points = malloc(4 * sizeof *points);
    for (int part = 0; part < 4; part++) points[part] = calloc(3, sizeof **points);
    memcpy(points[2], (HYPRE_Int[]){-1, -1, 1}, 3 * sizeof **points);
    HYPRE_BoomerAMGSetCycleNumSweeps(amg, 0, 1);
    HYPRE_BoomerAMGSetCycleNumSweeps(amg, 3, 2);
    HYPRE_BoomerAMGSetGridRelaxPoints(amg, points);
}

/* Adds the options that matter without symmetry to those of `boomer.h`. */
static HYPRE_Solver new_cycle(int argc, char **argv) {
    HYPRE_Solver amg = new_boomer(argc, argv);
    int sweeps = option(argc, argv, "--sweeps", 1), air = option(argc, argv, "--air", 0);
    for (int part = 1; part <= 2; part++) HYPRE_BoomerAMGSetCycleNumSweeps(amg, sweeps, part);
    HYPRE_BoomerAMGSetCycleType(amg, option(argc, argv, "--cycle", 1));
    HYPRE_BoomerAMGSetADropTol(amg, 1e-4 * option(argc, argv, "--drop", 0));
    HYPRE_BoomerAMGSetADropType(amg, -1);
    int factored_levels = option(argc, argv, "--ilu", 0);
    if (factored_levels) {
        HYPRE_BoomerAMGSetSmoothType(amg, 5);
        HYPRE_BoomerAMGSetSmoothNumLevels(amg, factored_levels);
        HYPRE_BoomerAMGSetILULocalReordering(amg, 0);
    }
    if (air) use_air(amg, air, argc, argv);
    return amg;
}

/* Goes on from the present solution, and gives the seconds. */
static double iterate(int iterations) {
    HYPRE_FlexGMRESSetMaxIter(krylov, iterations);
    double start = start_clock();
    HYPRE_FlexGMRESSolve(krylov, matrix, vectors[0], vectors[1]);
    return seconds_since(start);
}

/* GMRES has no solution to look at until it restarts, so the last round is made again, ever shorter. */
static void iterate_to_goal(int restart) {
    double *before = calloc(own.count, sizeof *before), seconds = 0;
    require(before != NULL, "out of memory");
    while (run.iterations < run.most_iterations) {
        int enough = fmin(restart, run.most_iterations - run.iterations), too_few = 0;
        seconds = iterate(enough);
        double error = error_now();
        int is_last = error <= run.goal || isinf(error);
        if (error <= run.goal) {
            while (enough - too_few > 1) {
                int middle = (too_few + enough) / 2;
                HYPRE_IJVectorSetValues(sparse_vectors[1], own.count, NULL, before);
                iterate(middle);
                *(error_now() <= run.goal ? &enough : &too_few) = middle;
            }
            HYPRE_IJVectorSetValues(sparse_vectors[1], own.count, NULL, before);
            seconds = iterate(enough);
        }
        run.seconds += seconds;
        run.iterations += enough;
        if (is_last) break;
        memcpy(before, own.values, own.count * sizeof *before);
    }
    free(before);
}

/* It goes by the change of u, as the residual's floor depends on the grid and on the Peclet number. */
static void write_reference(int restart) {
    do {
        require(run.iterations < run.most_iterations, "the reference did not converge");
        run.fetch();
        memcpy(own.reference, own.values, own.count * sizeof(double));
        run.seconds += iterate(restart);
        run.iterations += restart;
    } while (error_now() > SETTLED);
    save_reference();
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    cells = option(argc, argv, "--cells", 0);
    double peclet = atof(word(argc, argv, "--peclet", "0"));
    int restart = option(argc, argv, "--restart", 30);
    require(total(1) == 1, "this driver runs on one rank");
    require(cells > 1 && peclet > 0 && restart > 0, "give 2 or more --cells, and a positive --peclet and --restart");
    conductivity = 2 / peclet;
    own.count = (size_t)(cells - 1) * (cells - 1);

    start_run(argc, argv);
    matrix = finish_sparse(assemble(option(argc, argv, "--scale", 0)), vectors);
    /* The flexible form saves the cycle that plain GMRES needs at each restart and at the end. */
    HYPRE_ParCSRFlexGMRESCreate(MPI_COMM_WORLD, &krylov);
    HYPRE_FlexGMRESSetKDim(krylov, restart);
    HYPRE_FlexGMRESSetTol(krylov, 0);
    HYPRE_FlexGMRESSetPrecond(krylov, (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSolve,
                              (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSetup, new_cycle(argc, argv));
    HYPRE_FlexGMRESSetup(krylov, matrix, vectors[0], vectors[1]);
    run.seconds = seconds_since(run.resumed);

    if (run.is_writer) write_reference(restart);
    else if (run.goal > 0) iterate_to_goal(restart);
    else run.seconds += iterate(run.iterations = run.most_iterations);
    finish();
}
