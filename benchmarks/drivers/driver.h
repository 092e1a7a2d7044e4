/* What the peers' drivers share: arguments, failure, and measurements over all ranks. */
#ifndef DRIVER_H
#define DRIVER_H

#include <math.h>
#include <mpi.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>

static inline int is_root(void) {
    int rank;
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    return rank == 0;
}

/* Ends the job with the message unless the condition holds on every rank. Collective. */
static inline void require(int condition, const char *message) {
    MPI_Allreduce(MPI_IN_PLACE, &condition, 1, MPI_INT, MPI_LAND, MPI_COMM_WORLD);
    if (condition) return;
    if (is_root()) fprintf(stderr, "error: %s\n", message);
    MPI_Finalize();
    exit(EXIT_FAILURE);
}

/* The word that follows `name` on the command line, or `fallback`. */
static inline const char *word(int argc, char **argv, const char *name, const char *fallback) {
    for (int i = 1; i + 1 < argc; i++)
        if (strcmp(argv[i], name) == 0) return argv[i + 1];
    return fallback;
}

/* The same for an integer. */
static inline int option(int argc, char **argv, const char *name, int fallback) {
    const char *text = word(argc, argv, name, NULL);
    return text ? atoi(text) : fallback;
}

/* The greater of an error so far and the size of a difference. Unlike fmax, it does not hide a NaN. */
static inline double worse(double error, double difference) {
    return isnan(difference) ? INFINITY : fmax(error, fabs(difference));
}

/* The largest value on any rank. Collective. */
static inline double largest(double value) {
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_MAX, MPI_COMM_WORLD);
    return value;
}

/* The sum over the ranks. Collective. */
static inline double total(double value) {
    MPI_Allreduce(MPI_IN_PLACE, &value, 1, MPI_DOUBLE, MPI_SUM, MPI_COMM_WORLD);
    return value;
}

/* The max norm of the difference between two distributed arrays. Collective. */
static inline double largest_difference(const double *one, const double *other, size_t count) {
    double error = 0;
    for (size_t at = 0; at < count; at++) error = worse(error, one[at] - other[at]);
    return largest(error);
}

/* Collective. */
static inline double start_clock(void) {
    MPI_Barrier(MPI_COMM_WORLD);
    return MPI_Wtime();
}

/* The slowest rank's time. Collective. */
static inline double seconds_since(double start) { return largest(MPI_Wtime() - start); }

/* Peak resident memory, summed over the ranks. Collective. */
static inline double peak_memory_bytes(void) {
    struct rusage usage;
    getrusage(RUSAGE_SELF, &usage);
    return total(1024.0 * usage.ru_maxrss);
}

#endif
