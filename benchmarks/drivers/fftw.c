/* FFTW-MPI's 2D sine transform, there and back, on the interior nodes of a square grid.
 *
 * A Poisson solve would also divide by the eigenvalues in between. That is left out, in FFTW's favour,
 * and so is planning. The spectrum stays transposed, which saves two of the four all-to-alls.
 *
 *     fftw --cells N [--repeats N] [--in-place 0|1]
 */
#include <fftw3-mpi.h>

#include "driver.h"

/* Rough and not symmetric, so that a wrong layout shows. */
static double sample(ptrdiff_t row, ptrdiff_t column) { return (row * 7919 + column * 104729) % 1009 / 1009.0 - 0.5; }

static int ascending(const void *left, const void *right) {
    double a = *(const double *)left, b = *(const double *)right;
    return (a > b) - (a < b);
}

int main(int argc, char **argv) {
    MPI_Init(&argc, &argv);
    fftw_mpi_init();
    int cells = option(argc, argv, "--cells", 0), repeats = option(argc, argv, "--repeats", 5);
    require(cells >= 4 && repeats >= 1, "give --cells of at least 4 and --repeats of at least 1");

    ptrdiff_t n = cells - 1, rows, first_row, columns, first_column;
    ptrdiff_t size =
        fftw_mpi_local_size_2d_transposed(n, n, MPI_COMM_WORLD, &rows, &first_row, &columns, &first_column);
    double *field = fftw_alloc_real(size);
    double *spectrum = option(argc, argv, "--in-place", 0) ? field : fftw_alloc_real(size);
    double *seconds = malloc((repeats + 1) * sizeof *seconds);
    require(field && spectrum && seconds, "out of memory");

    double start = start_clock();
    unsigned flags = FFTW_MEASURE | FFTW_DESTROY_INPUT;
    fftw_plan there = fftw_mpi_plan_r2r_2d(n, n, field, spectrum, MPI_COMM_WORLD, FFTW_RODFT00, FFTW_RODFT00,
                                           flags | FFTW_MPI_TRANSPOSED_OUT);
    fftw_plan back = fftw_mpi_plan_r2r_2d(n, n, spectrum, field, MPI_COMM_WORLD, FFTW_RODFT00, FFTW_RODFT00,
                                          flags | FFTW_MPI_TRANSPOSED_IN);
    double setup_seconds = seconds_since(start);
    require(there && back, "FFTW found no plan");

    double error = 0, scale = 1 / (4.0 * cells * cells);
    for (int pass = 0; pass <= repeats; pass++) {
        for (ptrdiff_t j = 0; j < rows; j++)
            for (ptrdiff_t i = 0; i < n; i++) field[j * n + i] = sample(first_row + j, i);
        start = start_clock();
        fftw_execute(there);
        fftw_execute(back);
        seconds[pass] = seconds_since(start);
        for (ptrdiff_t j = 0; j < rows; j++)
            for (ptrdiff_t i = 0; i < n; i++) error = worse(error, scale * field[j * n + i] - sample(first_row + j, i));
    }
    error = largest(error);
    require(error < 1e-12, "the round trip did not return the field");

    double *warm = seconds + 1;
    qsort(warm, repeats, sizeof *warm, ascending);
    double median = (warm[(repeats - 1) / 2] + warm[repeats / 2]) / 2, memory = peak_memory_bytes();
    if (is_root())
        printf("{\"version\": \"%s\", \"unknowns\": %td, \"seconds\": %.6g, \"setup_seconds\": %.6g, "
               "\"round_trip_error\": %.6g, \"peak_memory_bytes\": %.0f}\n",
               fftw_version, n * n, median, setup_seconds, error, memory);
    MPI_Finalize();
    return 0;
}
