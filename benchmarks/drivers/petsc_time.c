/* u_t = div(a grad u) - r(u) on a square by PETSc's TS, with the five-point stencil of the lumped scheme.
 *
 *   --problem fisher   r = u (u - 1) on [-20, 30]^2 up to t = 5, from the wave of Ablowitz and Zeppetella
 *   --problem heat     a = 1 + 0.82 sin(2 pi x) sin(2 pi y) on the unit square up to t = 0.05, from a bump
 *   --explicit 1       hands TS the reaction as an explicit term, for the IMEX methods
 *   --frozen 1         assembles a Jacobian only for a new shift, even if the reaction is part of it
 *   --samples FILE     writes u at 33 x 33 nodes there, as doubles with x fastest
 *
 * All other arguments are PETSc's own. It prints one line of JSON. */

#include <petscdmda.h>
#include <petscts.h>

#include "driver.h"

enum { SAMPLE_INTERVALS = 32 };

typedef struct {
    int cells, is_fisher, is_explicit, is_frozen;
    double corner, length, end;
} Problem;

static double wave(double x, double y, double t) {
    double root = 1 + exp((0.6 * x + 0.8 * y) / sqrt(6) - 5 * t / 6);
    return 1 / (root * root);
}

static double initial(const Problem *problem, double x, double y) {
    if (problem->is_fisher) return wave(x, y, 0);
    return sin(M_PI * x) * sin(M_PI * y) * exp(-20 * ((x - 0.4) * (x - 0.4) + (y - 0.45) * (y - 0.45)));
}

static int is_on_side(const DMDALocalInfo *grid, PetscInt i, PetscInt j) {
    return i == 0 || j == 0 || i == grid->mx - 1 || j == grid->my - 1;
}

/* Along an axis of `nodes`: sin(2 pi x) at the centre of cell i - 1, and its mean over the two cells beside node i. */
static PetscErrorCode tabulate(PetscInt nodes, double **in_cells, double **at_nodes) {
    PetscCall(PetscMalloc2(nodes + 1, in_cells, nodes, at_nodes));
    for (PetscInt i = 0; i <= nodes; i++) (*in_cells)[i] = sin(2 * M_PI * (i - 0.5) / (nodes - 1));
    for (PetscInt i = 0; i < nodes; i++) (*at_nodes)[i] = 0.5 * ((*in_cells)[i] + (*in_cells)[i + 1]);
    return 0;
}

/* An edge conducts by the mean of the two cells beside it: west, east, south and north, over h^2. */
#define EDGES(i, j)                                                                                  \
    const double west = unit + swing * cell[i] * node[j], east = unit + swing * cell[i + 1] * node[j]; \
    const double south = unit + swing * node[i] * cell[j], north = unit + swing * node[i] * cell[j + 1]

/* The sides follow an equation of their own in u_t, so the system is an ordinary one that every method takes. */
static double rate_on_side(const Problem *problem, double x, double y, double t) {
    if (!problem->is_fisher) return 0;
    double u = wave(x, y, t);
    return 5.0 / 3.0 * u * (1 - sqrt(u));
}

static PetscErrorCode residual(DMDALocalInfo *grid, PetscReal t, void *state, void *rate, void *out, void *context) {
    const Problem *problem = context;
    double **u = state, **u_t = rate, **f = out, *cell, *node;
    const double h = problem->length / (grid->mx - 1), unit = 1 / (h * h), swing = problem->is_fisher ? 0 : 0.82 * unit;
    const double reacts = problem->is_fisher && !problem->is_explicit;
    PetscCall(tabulate(grid->mx, &cell, &node));
    for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++)
        for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
            if (is_on_side(grid, i, j)) {
                f[j][i] = u_t[j][i] - rate_on_side(problem, problem->corner + i * h, problem->corner + j * h, t);
                continue;
            }
            EDGES(i, j);
            const double own = u[j][i];
            f[j][i] = u_t[j][i] + reacts * own * (own - 1) + west * (own - u[j][i - 1]) + east * (own - u[j][i + 1]) +
                      south * (own - u[j - 1][i]) + north * (own - u[j + 1][i]);
        }
    return PetscFree2(cell, node);
}

static PetscErrorCode reaction(DMDALocalInfo *grid, PetscReal t, void *state, void *out, void *context) {
    (void)t, (void)context;
    double **u = state, **f = out;
    for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++)
        for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++)
            f[j][i] = is_on_side(grid, i, j) ? 0 : u[j][i] * (1 - u[j][i]);
    return 0;
}

/* Whether the matrix of a level was last assembled for this shift, which it is then noted to have. */
static int has_shift(const DMDALocalInfo *grid, double shift) {
    static double shifts[64];
    double *own = &shifts[ilogb(grid->mx - 1)];
    const int has = fabs(*own - shift) <= 1e-9 * shift;
    *own = shift;
    return has;
}

/* Multigrid calls it on every level. A matrix that is left alone keeps its preconditioner too. */
static PetscErrorCode jacobian(DMDALocalInfo *grid, PetscReal t, void *state, void *rate, PetscReal shift, Mat applied,
                               Mat matrix, void *context) {
    (void)t, (void)rate, (void)applied;
    const Problem *problem = context;
    double **u = state, *cell, *node;
    const double h = problem->length / (grid->mx - 1), unit = 1 / (h * h), swing = problem->is_fisher ? 0 : 0.82 * unit;
    const double reacts = problem->is_fisher && !problem->is_explicit;
    if (has_shift(grid, shift) && (!reacts || problem->is_frozen)) return 0;
    /* Restriction sums the fine equations, and no coarse correction may move a side. */
    const double weight = pow(problem->cells / (grid->mx - 1.0), 2);
    const double on_sides = weight > 1 ? 1e12 * (shift + unit) : shift;
    PetscCall(tabulate(grid->mx, &cell, &node));
    for (PetscInt j = grid->ys; j < grid->ys + grid->ym; j++)
        for (PetscInt i = grid->xs; i < grid->xs + grid->xm; i++) {
            MatStencil row = {.i = i, .j = j};
            if (is_on_side(grid, i, j)) {
                PetscCall(MatSetValuesStencil(matrix, 1, &row, 1, &row, &on_sides, INSERT_VALUES));
                continue;
            }
            EDGES(i, j);
            MatStencil columns[] = {{.i = i, .j = j - 1}, {.i = i - 1, .j = j}, row,
                                    {.i = i + 1, .j = j}, {.i = i, .j = j + 1}};
            double own = shift + reacts * (2 * u[j][i] - 1) + west + east + south + north;
            double values[] = {-weight * south, -weight * west, weight * own, -weight * east, -weight * north};
            PetscCall(MatSetValuesStencil(matrix, 1, &row, 5, columns, values, INSERT_VALUES));
        }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    return PetscFree2(cell, node);
}

/* Collective. */
static PetscErrorCode write_samples(DM dm, Vec solution, const char *path) {
    static double samples[SAMPLE_INTERVALS + 1][SAMPLE_INTERVALS + 1];
    DMDALocalInfo grid;
    double **u;
    PetscCall(DMDAGetLocalInfo(dm, &grid));
    PetscCall(DMDAVecGetArray(dm, solution, &u));
    const PetscInt stride = (grid.mx - 1) / SAMPLE_INTERVALS;
    for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++)
        for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++)
            if (i % stride == 0 && j % stride == 0) samples[j / stride][i / stride] = u[j][i];
    MPI_Allreduce(MPI_IN_PLACE, samples, sizeof samples / (sizeof(double)), MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    FILE *file = is_root() ? fopen(path, "wb") : NULL;
    require(!is_root() || (file && fwrite(samples, sizeof samples, 1, file) == 1 && fclose(file) == 0),
            "cannot write the samples");
    return DMDAVecRestoreArray(dm, solution, &u);
}

int main(int argc, char **argv) {
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    const int cells = option(argc, argv, "--cells", 1024);
    const int is_fisher = !strcmp(word(argc, argv, "--problem", "heat"), "fisher");
    require(cells % SAMPLE_INTERVALS == 0, "--cells must be a multiple of 32");
    Problem problem = {cells, is_fisher, option(argc, argv, "--explicit", 0), option(argc, argv, "--frozen", 0),
                       is_fisher ? -20 : 0, is_fisher ? 50 : 1, is_fisher ? 5 : 0.05};

    const double start = start_clock();
    DM dm;
    PetscCall(DMDACreate2d(PETSC_COMM_WORLD, DM_BOUNDARY_NONE, DM_BOUNDARY_NONE, DMDA_STENCIL_STAR, cells + 1,
                           cells + 1, 1, PETSC_DECIDE, 1, 1, NULL, NULL, &dm));
    PetscCall(DMSetFromOptions(dm));
    PetscCall(DMSetUp(dm));
    PetscCall(DMDATSSetIFunctionLocal(dm, INSERT_VALUES, residual, &problem));
    PetscCall(DMDATSSetIJacobianLocal(dm, jacobian, &problem));
    if (problem.is_explicit) PetscCall(DMDATSSetRHSFunctionLocal(dm, INSERT_VALUES, reaction, &problem));

    Vec solution;
    DMDALocalInfo grid;
    double **u;
    const double h = problem.length / cells;
    PetscCall(DMCreateGlobalVector(dm, &solution));
    PetscCall(DMDAGetLocalInfo(dm, &grid));
    PetscCall(DMDAVecGetArray(dm, solution, &u));
    for (PetscInt j = grid.ys; j < grid.ys + grid.ym; j++)
        for (PetscInt i = grid.xs; i < grid.xs + grid.xm; i++)
            u[j][i] = initial(&problem, problem.corner + i * h, problem.corner + j * h);
    PetscCall(DMDAVecRestoreArray(dm, solution, &u));

    TS ts;
    PetscCall(TSCreate(PETSC_COMM_WORLD, &ts));
    PetscCall(TSSetDM(ts, dm));
    PetscCall(TSSetEquationType(ts, TS_EQ_ODE_EXPLICIT));
    PetscCall(TSSetMaxTime(ts, problem.end));
    PetscCall(TSSetExactFinalTime(ts, TS_EXACTFINALTIME_MATCHSTEP));
    PetscCall(TSSetFromOptions(ts));
    PetscCall(TSSolve(ts, solution));
    const double seconds = seconds_since(start);

    PetscInt steps, iterations;
    PetscReal reached;
    PetscCall(TSGetStepNumber(ts, &steps));
    PetscCall(TSGetKSPIterations(ts, &iterations));
    PetscCall(TSGetTime(ts, &reached));
    require(fabs(reached - problem.end) < 1e-9 * problem.end, "TS has not reached the end");
    PetscCall(write_samples(dm, solution, word(argc, argv, "--samples", "samples.bin")));
    const double memory = peak_memory_bytes();
    if (is_root())
        printf("{\"version\": \"PETSc %d.%d\", \"seconds\": %g, \"unknowns\": %d, \"steps\": %d, \"iterations\": %d, "
               "\"peak_memory_bytes\": %.0f}\n",
               PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, seconds, (cells - 1) * (cells - 1), (int)steps,
               (int)iterations, memory);
    PetscCall(TSDestroy(&ts));
    PetscCall(VecDestroy(&solution));
    PetscCall(DMDestroy(&dm));
    return PetscFinalize();
}
