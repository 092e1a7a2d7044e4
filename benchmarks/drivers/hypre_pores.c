/* hypre's BoomerAMG-CG on the finite-volume scheme for flow along z through the pores of an image: u is 1 at
 * z_min and 0 at z_max, which lie 1 apart, and the other sides are closed. The voxels are cubes.
 *
 *     hypre_pores --cells NX --lines NY --layers NZ --pores FILE --reference FILE [OPTION N]... GOAL
 *
 * The file has a byte a voxel, x fastest: 1 in a pore that reaches z_min or z_max, else 0. Only those are
 * unknowns, and numbering them is not timed. `timed_cg.h` has the rest.
 */
#include <stddef.h>

#include "boomer.h"

enum { SOLID = -1, MOST_ENTRIES = 7 };

/* This rank's layers, with one more on either side, and a solid frame around each. */
static struct {
    int cells[3], first_layer, layers;
    ptrdiff_t strides[3];
    size_t size;
    /* Each voxel's unknown. */
    HYPRE_BigInt *numbers;
} image;

static size_t pores_among(const unsigned char *voxels, size_t count) {
    size_t pores = 0;
    for (size_t at = 0; at < count; at++) pores += voxels[at];
    return pores;
}

/* Collective. */
static void read_and_number(const char *path) {
    int has_below = image.first_layer > 0, has_above = image.first_layer + image.layers < image.cells[2];
    size_t plane = (size_t)image.cells[0] * image.cells[1], count = plane * (has_below + image.layers + has_above);
    unsigned char *voxels = malloc(count);
    image.numbers = malloc(image.size * sizeof(HYPRE_BigInt));
    require(voxels && image.numbers, "out of memory");
    transfer(path, 0, MPI_BYTE, plane * (image.first_layer - has_below), count, voxels);

    unsigned long pores = pores_among(voxels + has_below * plane, image.layers * plane), so_far;
    MPI_Scan(&pores, &so_far, 1, MPI_UNSIGNED_LONG, MPI_SUM, MPI_COMM_WORLD);
    own.first = so_far - pores;
    own.count = pores;

    for (size_t at = 0; at < image.size; at++) image.numbers[at] = SOLID;
    HYPRE_BigInt next = own.first - pores_among(voxels, has_below * plane);
    const unsigned char *voxel = voxels;
    for (int z = !has_below; z <= image.layers + has_above; z++)
        for (int y = 1; y <= image.cells[1]; y++)
            for (int x = 1; x <= image.cells[0]; x++)
                if (*voxel++) image.numbers[z * image.strides[2] + y * image.strides[1] + x] = next++;
    free(voxels);
}

static int is_own(HYPRE_BigInt number) { return number != SOLID && (size_t)number - own.first < own.count; }

/* The unknown at a place in the image, and then those that it touches. Returns how many there are. */
static inline HYPRE_Int columns_at(const HYPRE_BigInt *place, HYPRE_BigInt columns[MOST_ENTRIES]) {
    HYPRE_Int size = 1;
    columns[0] = *place;
    for (int axis = 0; axis < 3; axis++)
        for (int sign = -1; sign <= 1; sign += 2) {
            columns[size] = place[sign * image.strides[axis]];
            size += columns[size] != SOLID;
        }
    return size;
}

/* In units of a voxel, a face between pores conducts by 1, and the half voxel to a side by 2. */
static HYPRE_IJMatrix assemble(void) {
    HYPRE_BigInt columns[MOST_ENTRIES];
    HYPRE_Int *local = calloc(own.count, sizeof(HYPRE_Int)), *foreign = calloc(own.count, sizeof(HYPRE_Int));
    const HYPRE_BigInt *first = image.numbers + image.strides[2], *end = first + image.layers * image.strides[2];
    for (const HYPRE_BigInt *place = first; place < end; place++) {
        if (*place == SOLID) continue;
        for (HYPRE_Int entry = columns_at(place, columns); entry--;)
            (is_own(columns[entry]) ? local : foreign)[*place - own.first]++;
    }
    HYPRE_IJMatrix a = new_sparse_matrix(local, foreign);
    const HYPRE_BigInt *place = first;
    for (int z = image.first_layer; z < image.first_layer + image.layers; z++)
        for (ptrdiff_t at = 0; at < image.strides[2]; at++, place++) {
            if (*place == SOLID) continue;
            HYPRE_Int size = columns_at(place, columns);
            int sides = (z == 0) + (z == image.cells[2] - 1);
            double row[MOST_ENTRIES] = {size - 1 + 2 * sides, -1, -1, -1, -1, -1, -1};
            own.values[*place - own.first] = 2 * (z == 0);
            HYPRE_IJMatrixSetValues(a, 1, &size, place, columns, row);
        }
    free(local);
    free(foreign);
    return a;
}

/* Through z_min. Collective. */
static double inflow(void) {
    double flow = 0;
    const HYPRE_BigInt *bottom = image.numbers + image.strides[2];
    for (ptrdiff_t at = 0; image.first_layer == 0 && at < image.strides[2]; at++)
        if (bottom[at] != SOLID) flow += 2 * (1 - own.values[bottom[at]]);
    return total(flow) / image.cells[2];
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    HYPRE_Init();
    int rank, ranks;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    MPI_Comm_size(MPI_COMM_WORLD, &ranks);
    int nx = option(argc, argv, "--cells", 0), ny = option(argc, argv, "--lines", 0);
    int nz = option(argc, argv, "--layers", 0);
    require(nx > 0 && ny > 0 && nz >= ranks, "give --cells, --lines, and at least as many --layers as ranks");
    memcpy(image.cells, (int[]){nx, ny, nz}, sizeof image.cells);
    memcpy(image.strides, (ptrdiff_t[]){1, nx + 2, (ptrdiff_t)(nx + 2) * (ny + 2)}, sizeof image.strides);
    image.first_layer = nz * rank / ranks;
    image.layers = nz * (rank + 1) / ranks - image.first_layer;
    image.size = image.strides[2] * (image.layers + 2);
    read_and_number(word(argc, argv, "--pores", ""));

    run.inflow = inflow;
    start_run(argc, argv);
    solve_with_boomer(assemble(), argc, argv);
}
