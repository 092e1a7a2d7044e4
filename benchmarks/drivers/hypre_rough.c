/* hypre's conjugate gradients, with PFMG or BoomerAMG, on the `lumped` scheme for flow along x through a
 * square or a cube of cells: u is 1 at x_min and 0 at x_max, and the other sides are closed.
 *
 *     hypre_rough --cells N --dimensions D --conductivity FILE --reference FILE --amg 0|1 [OPTION N]... GOAL
 *
 * The conductivities are raw doubles, one a cell, x fastest. `timed_cg.h` has the rest.
 */
#include "boomer.h"
#include "pfmg.h"

/* The centre, and then the lower and upper neighbour along each axis. */
enum { MOST_ENTRIES = 7 };

/* A square is one line deep. Nodes are numbered from the first unknown, and this rank has some layers. */
static struct {
    int dimensions, cells, nodes[3], first_layer, layers;
    double *conductivity;
} slab;

static HYPRE_Int lower[3], upper[3];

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
    double *load = own.values;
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
        if (each == 0) HYPRE_StructVectorSetBoxValues(vector, lower, upper, own.values);
        HYPRE_StructVectorAssemble(vector);
        vectors[each] = (HYPRE_Vector)vector;
    }
}

static HYPRE_IJMatrix new_sparse(void) {
    HYPRE_BigInt node = own.first, plane = slab.nodes[0] * slab.nodes[1];
    HYPRE_BigInt strides[3] = {1, slab.dimensions == 3 ? slab.nodes[0] : plane, plane}, columns[MOST_ENTRIES];
    HYPRE_Int *local = malloc(own.count * sizeof(HYPRE_Int)), *foreign = malloc(own.count * sizeof(HYPRE_Int));
    for (int layer = 0, at = 0; layer < slab.layers; layer++)
        for (int line = 0; line < slab.nodes[1]; line++)
            for (int x = 0; x < slab.nodes[0]; x++, at++) {
                int is_bottom = layer == 0, is_top = layer == slab.layers - 1;
                local[at] = 1 + (x > 0) + (x < slab.nodes[0] - 1) + (line > 0) + (line < slab.nodes[1] - 1) +
                            !is_bottom + !is_top;
                foreign[at] = (is_bottom && slab.first_layer > 0) + (is_top && slab.first_layer + layer < slab.cells);
            }
    HYPRE_IJMatrix a = new_sparse_matrix(local, foreign);
    for (int layer = slab.first_layer; layer < slab.first_layer + slab.layers; layer++)
        for (int line = 0; line < slab.nodes[1]; line++)
            for (int x = 0; x < slab.nodes[0]; x++, node++) {
                double row[MOST_ENTRIES];
                own.values[node - own.first] = assemble(x, line, layer, row);
                HYPRE_Int size = 1;
                columns[0] = node;
                for (int entry = 1; entry < MOST_ENTRIES; entry++) {
                    if (row[entry] == 0) continue;
                    columns[size] = node + (entry % 2 ? -1 : 1) * strides[(entry - 1) / 2];
                    row[size++] = row[entry];
                }
                HYPRE_IJMatrixSetValues(a, 1, &size, &node, columns, row);
            }
    free(local);
    free(foreign);
    return a;
}

static HYPRE_Solver new_pfmg(int argc, char **argv) {
    HYPRE_StructSolver pfmg = new_pfmg_cycle(option(argc, argv, "--sweeps", 1));
    HYPRE_StructPFMGSetRelaxType(pfmg, option(argc, argv, "--relax", 1));
    HYPRE_StructPFMGSetRAPType(pfmg, option(argc, argv, "--rap", 0));
    HYPRE_StructPFMGSetSkipRelax(pfmg, option(argc, argv, "--skip", 1));
    return (HYPRE_Solver)pfmg;
}

static void fetch_structured(void) {
    HYPRE_StructVectorGetBoxValues((HYPRE_StructVector)run.solution, lower, upper, own.values);
}

static void solve_with_pfmg(int argc, char **argv) {
    HYPRE_Matrix matrix;
    HYPRE_Vector vectors[2];
    HYPRE_StructSolver cg;
    new_structured(&matrix, vectors);
    HYPRE_StructPCGCreate(MPI_COMM_WORLD, &cg);
    run.solver = new_pfmg(argc, argv);
    run.apply = (HYPRE_PtrToSolverFcn)HYPRE_StructPFMGSolve;
    run.set_up = (HYPRE_PtrToSolverFcn)HYPRE_StructPFMGSetup;
    run.fetch = fetch_structured;
    solve((HYPRE_Solver)cg, matrix, vectors);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    int rank, ranks, n = option(argc, argv, "--cells", 0);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    slab.cells = n;
    slab.dimensions = option(argc, argv, "--dimensions", 2);
    require(n > ranks && slab.dimensions / 2 == 1, "give more --cells than ranks, and 2 or 3 --dimensions");
    int is_cube = slab.dimensions == 3;
    memcpy(slab.nodes, (int[]){n - 1, is_cube ? n + 1 : 1, n + 1}, sizeof slab.nodes);
    slab.first_layer = (n + 1) * rank / ranks;
    slab.layers = (n + 1) * (rank + 1) / ranks - slab.first_layer;
    own.first = (size_t)slab.nodes[0] * slab.nodes[1] * slab.first_layer;
    own.count = (size_t)slab.nodes[0] * slab.nodes[1] * slab.layers;
    upper[0] = slab.nodes[0] - 1;
    upper[1] = slab.nodes[1] - 1;
    lower[slab.dimensions - 1] = slab.first_layer;
    upper[slab.dimensions - 1] = slab.first_layer + slab.layers - 1;

    /* Only the layers of cells around this rank's nodes are ever touched. */
    size_t layer = is_cube ? (size_t)n * n : (size_t)n, from = slab.first_layer - (rank > 0);
    size_t to = slab.first_layer + slab.layers - (rank == ranks - 1);
    slab.conductivity = malloc(layer * n * sizeof(double));
    require(slab.conductivity != NULL, "out of memory");
    transfer(word(argc, argv, "--conductivity", ""), 0, MPI_DOUBLE, from * layer, (to - from) * layer,
             slab.conductivity + from * layer);

    start_run(argc, argv);
    if (option(argc, argv, "--amg", 0)) solve_with_boomer(new_sparse(), argc, argv);
    else solve_with_pfmg(argc, argv);
}
