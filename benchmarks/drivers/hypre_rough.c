/* hypre's conjugate gradients, with PFMG or BoomerAMG, on the `lumped` scheme for flow along x through a
 * square or a cube of cells: u is 1 at x_min and 0 at x_max, and the other sides are closed.
 *
 *     hypre_rough --cells N --dimensions D --conductivity FILE --reference FILE --amg 0|1 [OPTION N]... GOAL
 *
 * The files hold raw doubles, x fastest: the cells' conductivities, and the unknowns' values. GOAL is one of
 *
 *     --write 1         solve as tightly as doubles allow, and write the reference
 *     --error E         count the iterations until the error against the reference is at most E
 *     --iterations N    make just so many
 *
 * The time includes assembly and set-up. It leaves out finding errors, and the cycle after the last update.
 */
#include <HYPRE.h>
#include <HYPRE_krylov.h>
#include <HYPRE_parcsr_ls.h>

#include "driver.h"
#include "pfmg.h"

/* The centre, and then the lower and upper neighbour along each axis. */
enum { MOST_ENTRIES = 7 };

/* A square is one line deep. Nodes are numbered from the first unknown, and this rank has some layers. */
static struct {
    int dimensions, cells, nodes[3], first_layer, layers;
    size_t first, count;
    double *conductivity, *reference, *values;
} slab;

/* The preconditioner, and what its caller watches. */
static struct {
    HYPRE_Solver solver;
    HYPRE_PtrToSolverFcn apply;
    HYPRE_Vector solution;
    int is_amg, iterations, most_iterations;
    double goal, seconds, resumed;
} run;

static HYPRE_Int lower[3], upper[3];

static void transfer(const char *path, int is_write, size_t first, size_t count, double *values) {
    MPI_File file;
    int mode = is_write ? MPI_MODE_WRONLY | MPI_MODE_CREATE : MPI_MODE_RDONLY, moved = 0;
    require(MPI_File_open(MPI_COMM_WORLD, path, mode, MPI_INFO_NULL, &file) == MPI_SUCCESS, "cannot open a file");
    MPI_Status status;
    if (is_write) MPI_File_write_at(file, first * sizeof(double), values, count, MPI_DOUBLE, &status);
    else MPI_File_read_at(file, first * sizeof(double), values, count, MPI_DOUBLE, &status);
    MPI_Get_count(&status, MPI_DOUBLE, &moved);
    require((size_t)moved == count, "a file is too short");
    MPI_File_close(&file);
}

/* The row of the matrix and the load of one node, in units of a cell's size. */
static double assemble(int x, int line, int layer, double row[MOST_ENTRIES]) {
    int n = slab.cells, is_cube = slab.dimensions == 3, last = 2 * slab.dimensions - 1;
    memset(row, 0, MOST_ENTRIES * sizeof(double));
    for (int k = layer == 0; k <= (layer < n); k++)
        for (int j = !is_cube || line == 0; j <= (line < n); j++)
            for (int i = 0; i < 2; i++) {
                size_t cell = ((size_t)(layer + k - 1) * (is_cube ? n : 1) + line + j - 1) * n + x + i;
                double share = slab.conductivity[cell] * (is_cube ? 0.25 : 0.5);
                row[0] += slab.dimensions * share;
                row[1 + i] -= share;
                if (is_cube) row[3 + j] -= share;
                row[last + k] -= share;
            }
    double load = x == 0 ? -row[1] : 0;
    if (x == 0) row[1] = 0;
    if (x == n - 2) row[2] = 0;
    return load;
}

/* It stores half of the symmetric stencil, which is faster. */
static void new_structured(HYPRE_Matrix *matrix, HYPRE_Vector vectors[2]) {
    int entries = slab.dimensions + 1;
    HYPRE_StructGrid grid;
    HYPRE_StructGridCreate(MPI_COMM_WORLD, slab.dimensions, &grid);
    HYPRE_StructGridSetExtents(grid, lower, upper);
    HYPRE_StructGridAssemble(grid);
    HYPRE_StructStencil stencil;
    HYPRE_StructStencilCreate(slab.dimensions, entries, &stencil);
    for (int entry = 0; entry < entries; entry++)
        HYPRE_StructStencilSetElement(stencil, entry, (HYPRE_Int[]){-(entry == 1), -(entry == 2), -(entry == 3)});
    HYPRE_StructMatrix a;
    HYPRE_StructMatrixCreate(MPI_COMM_WORLD, grid, stencil, &a);
    HYPRE_StructMatrixSetSymmetric(a, 1);
    HYPRE_StructMatrixInitialize(a);
    double row[MOST_ENTRIES], *rows = malloc(sizeof(double) * entries * slab.nodes[0] * slab.nodes[1]);
    double *load = slab.values;
    for (int layer = slab.first_layer; layer < slab.first_layer + slab.layers; layer++) {
        double *next = rows;
        for (int line = 0; line < slab.nodes[1]; line++)
            for (int x = 0; x < slab.nodes[0]; x++) {
                *load++ = assemble(x, line, layer, row);
                for (int entry = 0; entry < entries; entry++) *next++ = row[entry ? 2 * entry - 1 : 0];
            }
        HYPRE_Int from[3] = {0, 0, 0}, to[3] = {upper[0], upper[1], upper[2]};
        from[slab.dimensions - 1] = to[slab.dimensions - 1] = layer;
        HYPRE_StructMatrixSetBoxValues(a, from, to, entries, (HYPRE_Int[]){0, 1, 2, 3}, rows);
    }
    free(rows);
    HYPRE_StructMatrixAssemble(a);
    *matrix = (HYPRE_Matrix)a;
    for (int each = 0; each < 2; each++) {
        HYPRE_StructVector vector;
        HYPRE_StructVectorCreate(MPI_COMM_WORLD, grid, &vector);
        HYPRE_StructVectorInitialize(vector);
        if (each == 0) HYPRE_StructVectorSetBoxValues(vector, lower, upper, slab.values);
        HYPRE_StructVectorAssemble(vector);
        vectors[each] = (HYPRE_Vector)vector;
    }
}

static HYPRE_IJVector sparse_vectors[2];

static void new_sparse(HYPRE_Matrix *matrix, HYPRE_Vector vectors[2]) {
    HYPRE_BigInt node = slab.first, last = slab.first + slab.count - 1, plane = slab.nodes[0] * slab.nodes[1];
    HYPRE_BigInt strides[3] = {1, slab.dimensions == 3 ? slab.nodes[0] : plane, plane}, columns[MOST_ENTRIES];
    HYPRE_IJMatrix a;
    HYPRE_IJMatrixCreate(MPI_COMM_WORLD, node, last, node, last, &a);
    HYPRE_IJMatrixSetObjectType(a, HYPRE_PARCSR);
    /* With the rows' exact sizes, hypre fills its final arrays directly. */
    HYPRE_Int *own = malloc(slab.count * sizeof(HYPRE_Int)), *foreign = malloc(slab.count * sizeof(HYPRE_Int));
    for (int layer = 0, at = 0; layer < slab.layers; layer++)
        for (int line = 0; line < slab.nodes[1]; line++)
            for (int x = 0; x < slab.nodes[0]; x++, at++) {
                int is_bottom = layer == 0, is_top = layer == slab.layers - 1;
                own[at] = 1 + (x > 0) + (x < slab.nodes[0] - 1) + (line > 0) + (line < slab.nodes[1] - 1) +
                          !is_bottom + !is_top;
                foreign[at] = (is_bottom && slab.first_layer > 0) + (is_top && slab.first_layer + layer < slab.cells);
            }
    HYPRE_IJMatrixSetDiagOffdSizes(a, own, foreign);
    HYPRE_IJMatrixInitialize(a);
    for (int layer = slab.first_layer; layer < slab.first_layer + slab.layers; layer++)
        for (int line = 0; line < slab.nodes[1]; line++)
            for (int x = 0; x < slab.nodes[0]; x++, node++) {
                double row[MOST_ENTRIES];
                slab.values[node - slab.first] = assemble(x, line, layer, row);
                HYPRE_Int size = 1;
                columns[0] = node;
                for (int entry = 1; entry < MOST_ENTRIES; entry++) {
                    if (row[entry] == 0) continue;
                    columns[size] = node + (entry % 2 ? -1 : 1) * strides[(entry - 1) / 2];
                    row[size++] = row[entry];
                }
                HYPRE_IJMatrixSetValues(a, 1, &size, &node, columns, row);
            }
    HYPRE_IJMatrixAssemble(a);
    free(own);
    free(foreign);
    HYPRE_IJMatrixGetObject(a, (void **)matrix);
    for (int each = 0; each < 2; each++) {
        HYPRE_IJVector *vector = &sparse_vectors[each];
        HYPRE_IJVectorCreate(MPI_COMM_WORLD, slab.first, last, vector);
        HYPRE_IJVectorSetObjectType(*vector, HYPRE_PARCSR);
        HYPRE_IJVectorInitialize(*vector);
        if (each == 0) HYPRE_IJVectorSetValues(*vector, slab.count, NULL, slab.values);
        HYPRE_IJVectorAssemble(*vector);
        HYPRE_IJVectorGetObject(*vector, (void **)&vectors[each]);
    }
}

static HYPRE_Solver new_pfmg(int argc, char **argv) {
    HYPRE_StructSolver pfmg = new_pfmg_cycle(option(argc, argv, "--sweeps", 1));
    HYPRE_StructPFMGSetRelaxType(pfmg, option(argc, argv, "--relax", 1));
    HYPRE_StructPFMGSetRAPType(pfmg, option(argc, argv, "--rap", 0));
    HYPRE_StructPFMGSetSkipRelax(pfmg, option(argc, argv, "--skip", 1));
    return (HYPRE_Solver)pfmg;
}

static HYPRE_Solver new_boomer(int argc, char **argv) {
    HYPRE_Solver amg;
    HYPRE_BoomerAMGCreate(&amg);
    HYPRE_BoomerAMGSetMaxIter(amg, 1);
    HYPRE_BoomerAMGSetTol(amg, 0);
    HYPRE_BoomerAMGSetKeepTranspose(amg, 1);
    HYPRE_BoomerAMGSetCoarsenType(amg, option(argc, argv, "--coarsen", 10));
    HYPRE_BoomerAMGSetInterpType(amg, option(argc, argv, "--interpolate", 6));
    HYPRE_BoomerAMGSetPMaxElmts(amg, option(argc, argv, "--most", 4));
    HYPRE_BoomerAMGSetStrongThreshold(amg, 0.01 * option(argc, argv, "--percent", 25));
    HYPRE_BoomerAMGSetAggNumLevels(amg, option(argc, argv, "--aggressive", 0));
    HYPRE_BoomerAMGSetAggInterpType(amg, option(argc, argv, "--aggressive-interpolate", 4));
    HYPRE_BoomerAMGSetAggPMaxElmts(amg, option(argc, argv, "--most", 4));
    HYPRE_BoomerAMGSetNumPaths(amg, option(argc, argv, "--paths", 1));
    HYPRE_BoomerAMGSetRelaxOrder(amg, option(argc, argv, "--order", 0));
    /* Forward Gauss-Seidel, 3 or 13, needs the backward one on the way up. The others are symmetric. */
    int relax = option(argc, argv, "--relax", 13);
    HYPRE_BoomerAMGSetCycleRelaxType(amg, relax, 1);
    HYPRE_BoomerAMGSetCycleRelaxType(amg, relax + (relax == 3 || relax == 13), 2);
    return amg;
}

static void fetch_solution(void) {
    if (run.is_amg) HYPRE_IJVectorGetValues(sparse_vectors[1], slab.count, NULL, slab.values);
    else HYPRE_StructVectorGetBoxValues((HYPRE_StructVector)run.solution, lower, upper, slab.values);
}

/* Collective. */
static double error_now(void) {
    fetch_solution();
    return largest_difference(slab.values, slab.reference, slab.count);
}

/* Reports, and ends the job. Collective. */
static void finish(void) {
    double seconds = largest(run.seconds), error = error_now(), memory = peak_memory_bytes();
    if (is_root())
        printf("{\"version\": \"hypre %s\", \"unknowns\": %ld, \"seconds\": %.6g, \"iterations\": %d, "
               "\"error_max\": %.9g, \"peak_memory_bytes\": %.0f}\n",
               HYPRE_RELEASE_VERSION, (long)slab.nodes[0] * slab.nodes[1] * slab.nodes[2], seconds, run.iterations,
               fmin(error, 1e300), memory);
    MPI_Finalize();
    exit(EXIT_SUCCESS);
}

/* Conjugate gradients call this once at the start, and then after each update of the solution. */
static HYPRE_Int precondition(HYPRE_Solver solver, HYPRE_Matrix matrix, HYPRE_Vector residual, HYPRE_Vector out) {
    run.seconds += MPI_Wtime() - run.resumed;
    if (run.iterations == run.most_iterations || (run.goal > 0 && error_now() <= run.goal)) finish();
    run.iterations++;
    run.resumed = MPI_Wtime();
    return run.apply(solver, matrix, residual, out);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    int rank, ranks, n = option(argc, argv, "--cells", 0), is_writer = option(argc, argv, "--write", 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    slab.cells = n;
    slab.dimensions = option(argc, argv, "--dimensions", 2);
    require(n > ranks && slab.dimensions / 2 == 1, "give more --cells than ranks, and 2 or 3 --dimensions");
    int is_cube = slab.dimensions == 3;
    memcpy(slab.nodes, (int[]){n - 1, is_cube ? n + 1 : 1, n + 1}, sizeof slab.nodes);
    slab.first_layer = (n + 1) * rank / ranks;
    slab.layers = (n + 1) * (rank + 1) / ranks - slab.first_layer;
    slab.first = (size_t)slab.nodes[0] * slab.nodes[1] * slab.first_layer;
    slab.count = (size_t)slab.nodes[0] * slab.nodes[1] * slab.layers;
    upper[0] = slab.nodes[0] - 1;
    upper[1] = slab.nodes[1] - 1;
    lower[slab.dimensions - 1] = slab.first_layer;
    upper[slab.dimensions - 1] = slab.first_layer + slab.layers - 1;

    /* Only the layers of cells around this rank's nodes are ever touched. */
    size_t layer = is_cube ? (size_t)n * n : (size_t)n, from = slab.first_layer - (rank > 0);
    size_t to = slab.first_layer + slab.layers - (rank == ranks - 1);
    slab.conductivity = malloc(layer * n * sizeof(double));
    slab.reference = calloc(slab.count, sizeof(double));
    slab.values = malloc(slab.count * sizeof(double));
    require(slab.conductivity && slab.reference && slab.values, "out of memory");
    const char *reference = word(argc, argv, "--reference", "");
    transfer(word(argc, argv, "--conductivity", ""), 0, from * layer, (to - from) * layer,
             slab.conductivity + from * layer);
    if (!is_writer) transfer(reference, 0, slab.first, slab.count, slab.reference);
    run.is_amg = option(argc, argv, "--amg", 0);
    run.goal = atof(word(argc, argv, "--error", "0"));
    run.most_iterations = option(argc, argv, "--iterations", 1000);

    run.resumed = start_clock();
    HYPRE_Matrix matrix;
    HYPRE_Vector vectors[2];
    HYPRE_Solver solver;
    HYPRE_PtrToSolverFcn set_up;
    if (run.is_amg) {
        new_sparse(&matrix, vectors);
        HYPRE_ParCSRPCGCreate(MPI_COMM_WORLD, &solver);
        run.solver = new_boomer(argc, argv);
        run.apply = (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSolve;
        set_up = (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSetup;
    } else {
        new_structured(&matrix, vectors);
        HYPRE_StructPCGCreate(MPI_COMM_WORLD, (HYPRE_StructSolver *)&solver);
        run.solver = new_pfmg(argc, argv);
        run.apply = (HYPRE_PtrToSolverFcn)HYPRE_StructPFMGSolve;
        set_up = (HYPRE_PtrToSolverFcn)HYPRE_StructPFMGSetup;
    }
    run.solution = vectors[1];
    HYPRE_PCGSetTol(solver, 1e-17);
    HYPRE_PCGSetMaxIter(solver, run.most_iterations + 1);
    HYPRE_PCGSetPrecond(solver, precondition, set_up, run.solver);
    HYPRE_PCGSetup(solver, matrix, vectors[0], vectors[1]);
    /* The other norm sees islands, but costs a cycle on the load. */
    HYPRE_PCGSetTwoNorm(solver, !is_writer);
    HYPRE_Int failure = HYPRE_PCGSolve(solver, matrix, vectors[0], vectors[1]);
    run.seconds += MPI_Wtime() - run.resumed;
    if (is_writer) {
        require(!failure, "the reference did not converge");
        fetch_solution();
        transfer(reference, 1, slab.first, slab.count, slab.values);
        memcpy(slab.reference, slab.values, slab.count * sizeof(double));
    }
    finish();
}
