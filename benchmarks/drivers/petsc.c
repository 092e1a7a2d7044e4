/* PETSc's grid-sequenced Newton-multigrid for -div(a grad u) + r(u) = f in the unit square or cube, with u = 0 on the sides.
 *
 * The scheme is `lumped`: a at cell centres, each edge conducting by the mean of its two cells, r and f at nodes.
 *
 *     Test 3:  a = 1 + x^2 + y^2,  r = exp(-u^2) + atan(u),  u = sin(3 pi x) sin(2 pi y)
 *     Bratu:   a = 1,              r = -6 exp(u),            f = 0
 *
 *     petsc --cells N [--bratu 1 [--cube 1]] [PETSc's options, which override the tuned ones]
 */
#include <petscdmda.h>
#include <petscsnes.h>

#include "driver.h"

enum { COARSEST_CELLS = 8, MOST_LEVELS = 32 };
static const double LAMBDA = 6;

/* The fastest found that come within a tenth of the discretisation error. One Newton step a grid is enough. */
static const char TUNED_OPTIONS[] = "-snes_type ksponly -ksp_type cg -ksp_rtol 1e-3 -pc_type mg "
                                    "-mg_levels_ksp_type richardson -mg_levels_ksp_max_it 1 -mg_levels_pc_type sor";

/* What does not depend on u, on this rank's part of one grid. */
typedef struct {
    DMDALocalInfo box;
    /* By node: the conductance of the edges towards greater x and y, and f. Unused for Bratu. */
    double *east, *north, *source;
} Level;

typedef struct {
    int bratu;
    Level levels[MOST_LEVELS];
} Problem;

static double conductivity(double x, double y) { return 1 + x * x + y * y; }

static inline double reaction(int bratu, double u) { return bratu ? -LAMBDA * exp(u) : exp(-u * u) + atan(u); }

static inline double reaction_slope(int bratu, double u) {
    return bratu ? -LAMBDA * exp(u) : 1 / (1 + u * u) - 2 * u * exp(-u * u);
}

static inline int on_side(const DMDALocalInfo *box, PetscInt i, PetscInt j) {
    return i == 0 || j == 0 || i == box->mx - 1 || j == box->my - 1;
}

/* A node's place in a level's arrays, which cover the ghost nodes too. */
static inline size_t place(const DMDALocalInfo *box, PetscInt i, PetscInt j) {
    return (size_t)(j - box->gys) * box->gxm + (i - box->gxs);
}

/* Test 3's coefficients and source, computed when a grid is first met and kept for every later use. */
static PetscErrorCode find_level(Problem *problem, const DMDALocalInfo *box, const Level **found) {
    Level *level = &problem->levels[ilogb(box->mx)];
    PetscFunctionBeginUser;
    *found = level;
    int same_box = level->box.gxs == box->gxs && level->box.gxm == box->gxm && level->box.gys == box->gys &&
                   level->box.gym == box->gym;
    if (problem->bratu || same_box) PetscFunctionReturn(0);

    size_t count = (size_t)box->gxm * box->gym;
    double h = 1.0 / (box->mx - 1), *sin_x, *cos_x;
    level->box = *box;
    PetscCall(PetscFree3(level->east, level->north, level->source));
    PetscCall(PetscMalloc3(count, &level->east, count, &level->north, count, &level->source));
    PetscCall(PetscMalloc2(box->mx, &sin_x, box->mx, &cos_x));
    for (PetscInt i = 0; i < box->mx; i++) {
        sin_x[i] = sin(3 * M_PI * i * h);
        cos_x[i] = cos(3 * M_PI * i * h);
    }
    for (PetscInt j = box->gys; j < box->gys + box->gym; j++) {
        double y = j * h, sin_y = sin(2 * M_PI * y), cos_y = cos(2 * M_PI * y);
        for (PetscInt i = box->gxs; i < box->gxs + box->gxm; i++) {
            size_t at = place(box, i, j);
            double x = i * h, u = sin_x[i] * sin_y, shared_cell = conductivity(x + h / 2, y + h / 2);
            double drift = 6 * M_PI * x * cos_x[i] * sin_y + 4 * M_PI * y * sin_x[i] * cos_y;
            level->east[at] = (shared_cell + conductivity(x + h / 2, y - h / 2)) / 2;
            level->north[at] = (shared_cell + conductivity(x - h / 2, y + h / 2)) / 2;
            level->source[at] = 13 * M_PI * M_PI * conductivity(x, y) * u - drift + reaction(0, u);
        }
    }
    PetscCall(PetscFree2(sin_x, cos_x));
    PetscFunctionReturn(0);
}

/* A node's four neighbours, in the order of their columns. */
enum { NEIGHBOURS = 4 };
static const int STEP_X[NEIGHBOURS] = {0, -1, 1, 0}, STEP_Y[NEIGHBOURS] = {-1, 0, 0, 1};

static inline void conductances(int bratu, const Level *level, size_t at, double edges[NEIGHBOURS]) {
    edges[0] = bratu ? 1 : level->north[at - level->box.gxm];
    edges[1] = bratu ? 1 : level->east[at - 1];
    edges[2] = bratu ? 1 : level->east[at];
    edges[3] = bratu ? 1 : level->north[at];
}

/* Interior rows see the boundary value and not the unknown there, which keeps the Jacobian symmetric. */
static PetscErrorCode residual(DMDALocalInfo *box, PetscScalar **u, PetscScalar **out, Problem *problem) {
    const Level *level;
    double h = 1.0 / (box->mx - 1), edges[NEIGHBOURS];
    int bratu = problem->bratu;
    PetscFunctionBeginUser;
    PetscCall(find_level(problem, box, &level));
    for (PetscInt j = box->ys; j < box->ys + box->ym; j++)
        for (PetscInt i = box->xs; i < box->xs + box->xm; i++) {
            if (on_side(box, i, j)) {
                out[j][i] = u[j][i];
                continue;
            }
            size_t at = place(box, i, j);
            double sum = h * h * (reaction(bratu, u[j][i]) - (bratu ? 0 : level->source[at]));
            conductances(bratu, level, at, edges);
            for (int k = 0; k < NEIGHBOURS; k++) {
                PetscInt to_i = i + STEP_X[k], to_j = j + STEP_Y[k];
                sum += edges[k] * (u[j][i] - (on_side(box, to_i, to_j) ? 0 : u[to_j][to_i]));
            }
            out[j][i] = sum;
        }
    PetscFunctionReturn(0);
}

static PetscErrorCode jacobian(DMDALocalInfo *box, PetscScalar **u, Mat applied, Mat matrix, Problem *problem) {
    const Level *level;
    double h = 1.0 / (box->mx - 1), edges[NEIGHBOURS];
    PetscFunctionBeginUser;
    (void)applied;
    PetscCall(find_level(problem, box, &level));
    PetscCall(MatSetOption(matrix, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
    for (PetscInt j = box->ys; j < box->ys + box->ym; j++)
        for (PetscInt i = box->xs; i < box->xs + box->xm; i++) {
            PetscInt row = place(box, i, j), count = 1, columns[1 + NEIGHBOURS] = {row};
            PetscScalar values[1 + NEIGHBOURS] = {1};
            if (!on_side(box, i, j)) {
                values[0] = h * h * reaction_slope(problem->bratu, u[j][i]);
                conductances(problem->bratu, level, row, edges);
                for (int k = 0; k < NEIGHBOURS; k++) {
                    values[0] += edges[k];
                    if (on_side(box, i + STEP_X[k], j + STEP_Y[k])) continue;
                    columns[count] = place(box, i + STEP_X[k], j + STEP_Y[k]);
                    values[count++] = -edges[k];
                }
            }
            PetscCall(MatSetValuesLocal(matrix, 1, &row, count, columns, values, INSERT_VALUES));
        }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    PetscFunctionReturn(0);
}

/* In the cube there is only Bratu's problem. A node's six neighbours, as steps along x, y and z. */
enum { CUBE_NEIGHBOURS = 6 };
static const int CUBE_STEPS[CUBE_NEIGHBOURS][3] = {{0, 0, -1}, {0, -1, 0}, {-1, 0, 0}, {1, 0, 0}, {0, 1, 0}, {0, 0, 1}};

static inline int on_face(const DMDALocalInfo *box, PetscInt i, PetscInt j, PetscInt k) {
    return on_side(box, i, j) || k == 0 || k == box->mz - 1;
}

static inline PetscInt cube_place(const DMDALocalInfo *box, PetscInt i, PetscInt j, PetscInt k) {
    return (k - box->gzs) * box->gxm * box->gym + place(box, i, j);
}

static PetscErrorCode cube_residual(DMDALocalInfo *box, PetscScalar ***u, PetscScalar ***out, void *unused) {
    double h = 1.0 / (box->mx - 1);
    PetscFunctionBeginUser;
    (void)unused;
    for (PetscInt k = box->zs; k < box->zs + box->zm; k++)
        for (PetscInt j = box->ys; j < box->ys + box->ym; j++)
            for (PetscInt i = box->xs; i < box->xs + box->xm; i++) {
                double sum = u[k][j][i];
                if (!on_face(box, i, j, k)) {
                    sum = CUBE_NEIGHBOURS * sum + h * h * reaction(1, sum);
                    for (int n = 0; n < CUBE_NEIGHBOURS; n++) {
                        PetscInt x = i + CUBE_STEPS[n][0], y = j + CUBE_STEPS[n][1], z = k + CUBE_STEPS[n][2];
                        sum -= on_face(box, x, y, z) ? 0 : u[z][y][x];
                    }
                }
                /* Times h, so that rows are integrals over a cell, as PETSc's restriction expects. */
                out[k][j][i] = h * sum;
            }
    PetscFunctionReturn(0);
}

static PetscErrorCode cube_jacobian(DMDALocalInfo *box, PetscScalar ***u, Mat applied, Mat matrix, void *unused) {
    double h = 1.0 / (box->mx - 1);
    PetscFunctionBeginUser;
    (void)applied, (void)unused;
    PetscCall(MatSetOption(matrix, MAT_NO_OFF_PROC_ENTRIES, PETSC_TRUE));
    for (PetscInt k = box->zs; k < box->zs + box->zm; k++)
        for (PetscInt j = box->ys; j < box->ys + box->ym; j++)
            for (PetscInt i = box->xs; i < box->xs + box->xm; i++) {
                PetscInt row = cube_place(box, i, j, k), count = 1, columns[1 + CUBE_NEIGHBOURS] = {row};
                PetscScalar values[1 + CUBE_NEIGHBOURS] = {h};
                if (!on_face(box, i, j, k)) {
                    values[0] = h * (CUBE_NEIGHBOURS + h * h * reaction_slope(1, u[k][j][i]));
                    for (int n = 0; n < CUBE_NEIGHBOURS; n++) {
                        PetscInt x = i + CUBE_STEPS[n][0], y = j + CUBE_STEPS[n][1], z = k + CUBE_STEPS[n][2];
                        if (on_face(box, x, y, z)) continue;
                        columns[count] = cube_place(box, x, y, z);
                        values[count++] = -h;
                    }
                }
                PetscCall(MatSetValuesLocal(matrix, 1, &row, count, columns, values, INSERT_VALUES));
            }
    PetscCall(MatAssemblyBegin(matrix, MAT_FINAL_ASSEMBLY));
    PetscCall(MatAssemblyEnd(matrix, MAT_FINAL_ASSEMBLY));
    PetscFunctionReturn(0);
}

/* The coarsest grid, with its residual and Jacobian. Collective. */
static PetscErrorCode create_grid(Problem *problem, int cube, DM *grid) {
    const PetscInt nodes = COARSEST_CELLS + 1, any = PETSC_DECIDE;
    const DMBoundaryType none = DM_BOUNDARY_NONE;
    PetscFunctionBeginUser;
    PetscCall(cube ? DMDACreate3d(PETSC_COMM_WORLD, none, none, none, DMDA_STENCIL_STAR, nodes, nodes, nodes, any, any,
                                  any, 1, 1, NULL, NULL, NULL, grid)
                   : DMDACreate2d(PETSC_COMM_WORLD, none, none, DMDA_STENCIL_STAR, nodes, nodes, any, any, 1, 1, NULL,
                                  NULL, grid));
    PetscCall(DMSetFromOptions(*grid));
    PetscCall(DMSetUp(*grid));
    DMDASNESFunction function = cube ? (DMDASNESFunction)cube_residual : (DMDASNESFunction)residual;
    DMDASNESJacobian derivative = cube ? (DMDASNESJacobian)cube_jacobian : (DMDASNESJacobian)jacobian;
    PetscCall(DMDASNESSetFunctionLocal(*grid, INSERT_VALUES, function, problem));
    PetscCall(DMDASNESSetJacobianLocal(*grid, derivative, problem));
    PetscFunctionReturn(0);
}

/* The largest difference from Test 3's solution. Collective. */
static PetscErrorCode measure_error(DM grid, Vec solution, double *error) {
    DMDALocalInfo box;
    const PetscScalar **u;
    PetscFunctionBeginUser;
    PetscCall(DMDAGetLocalInfo(grid, &box));
    PetscCall(DMDAVecGetArrayRead(grid, solution, &u));
    double h = 1.0 / (box.mx - 1), local = 0;
    for (PetscInt j = box.ys; j < box.ys + box.ym; j++)
        for (PetscInt i = box.xs; i < box.xs + box.xm; i++)
            local = worse(local, u[j][i] - sin(3 * M_PI * i * h) * sin(2 * M_PI * j * h));
    PetscCall(DMDAVecRestoreArrayRead(grid, solution, &u));
    *error = largest(local);
    PetscFunctionReturn(0);
}

/* Prints the JSON line. Collective. */
static PetscErrorCode report(SNES newton, const Problem *problem, double seconds) {
    DM grid;
    DMDALocalInfo box;
    Vec solution;
    PetscInt steps;
    double answer, memory = peak_memory_bytes();
    PetscFunctionBeginUser;
    PetscCall(SNESGetDM(newton, &grid));
    PetscCall(DMDAGetLocalInfo(grid, &box));
    PetscCall(SNESGetSolution(newton, &solution));
    PetscCall(SNESGetIterationNumber(newton, &steps));
    PetscCall(problem->bratu ? VecMax(solution, NULL, &answer) : measure_error(grid, solution, &answer));
    if (is_root())
        printf("{\"version\": \"PETSc %d.%d.%d\", \"unknowns\": %ld, \"seconds\": %.6g, \"newton_steps\": %d, "
               "\"%s\": %.12g, \"peak_memory_bytes\": %.0f}\n",
               PETSC_VERSION_MAJOR, PETSC_VERSION_MINOR, PETSC_VERSION_SUBMINOR, lround(pow(box.mx - 2, box.dim)),
               seconds, (int)steps, problem->bratu ? "u_max" : "error_max", answer, memory);
    PetscFunctionReturn(0);
}

int main(int argc, char **argv) {
    Problem problem = {.bratu = option(argc, argv, "--bratu", 0)};
    int cells = option(argc, argv, "--cells", 0), cube = option(argc, argv, "--cube", 0);
    /* Options set before start-up yield to the command line. */
    PetscCall(PetscOptionsInsertString(NULL, TUNED_OPTIONS));
    PetscCall(PetscInitialize(&argc, &argv, NULL, NULL));
    require(cells >= COARSEST_CELLS && (cells & (cells - 1)) == 0, "give --cells as a power of two, at least 8");
    require(problem.bratu || !cube, "only --bratu 1 has a cube");

    DM grid;
    SNES newton;
    SNESConvergedReason reason;
    double start = start_clock();
    PetscCall(create_grid(&problem, cube, &grid));
    PetscCall(SNESCreate(PETSC_COMM_WORLD, &newton));
    PetscCall(SNESSetDM(newton, grid));
    PetscCall(SNESSetGridSequence(newton, ilogb(cells / COARSEST_CELLS)));
    PetscCall(SNESSetFromOptions(newton));
    PetscCall(SNESSolve(newton, NULL, NULL));
    double seconds = seconds_since(start);

    PetscCall(SNESGetConvergedReason(newton, &reason));
    require(reason > 0, "the solve on the finest grid did not converge");
    PetscCall(report(newton, &problem, seconds));
    PetscCall(SNESDestroy(&newton));
    PetscCall(DMDestroy(&grid));
    PetscCall(PetscFinalize());
    return 0;
}
