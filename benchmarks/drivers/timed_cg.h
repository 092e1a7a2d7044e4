/* hypre's conjugate gradients, timed to a given error. A driver takes `--reference FILE`, which holds the
 * unknowns' values as raw doubles, BoomerAMG's options, and a GOAL, which is one of
 *
 *     --write 1         solve as tightly as doubles allow, and write the reference
 *     --error E         count the iterations until the error against the reference is at most E
 *     --iterations N    make just so many
 *
 * The time includes assembly and set-up. It leaves out finding errors, and the cycle after the last update.
 */
#ifndef TIMED_CG_H
#define TIMED_CG_H

#include <HYPRE.h>
#include <HYPRE_krylov.h>
#include <HYPRE_parcsr_ls.h>

#include "driver.h"

/* This rank's unknowns. `values` holds the load during assembly, and later the solution. */
static struct {
    size_t first, count;
    double *reference, *values;
} own;

/* The preconditioner, and what its caller watches. */
static struct {
    HYPRE_Solver solver;
    HYPRE_PtrToSolverFcn set_up, apply;
    HYPRE_Vector solution;
    /* Copies the solution to `own.values`. */
    void (*fetch)(void);
    /* Optional, and collective: the flow that `own.values` drive. */
    double (*inflow)(void);
    const char *reference;
    int is_writer, iterations, most_iterations;
    double goal, seconds, resumed;
} run;

/* Moves `count` values of a type, of which the file has `first` before them. Collective. */
static void transfer(const char *path, int is_write, MPI_Datatype type, size_t first, size_t count, void *values) {
    MPI_File file;
    int mode = is_write ? MPI_MODE_WRONLY | MPI_MODE_CREATE : MPI_MODE_RDONLY, moved = 0, size;
    require(MPI_File_open(MPI_COMM_WORLD, path, mode, MPI_INFO_NULL, &file) == MPI_SUCCESS, "cannot open a file");
    MPI_Type_size(type, &size);
    MPI_Status status;
    if (is_write) MPI_File_write_at(file, first * size, values, count, type, &status);
    else MPI_File_read_at(file, first * size, values, count, type, &status);
    MPI_Get_count(&status, type, &moved);
    require((size_t)moved == count, "a file is too short");
    MPI_File_close(&file);
}

/* Reads the goal and the reference, once `own` has its range, and starts the clock. Collective. */
static void start_run(int argc, char **argv) {
    own.reference = calloc(own.count, sizeof(double));
    own.values = malloc(own.count * sizeof(double));
    require(own.reference && own.values, "out of memory");
    run.reference = word(argc, argv, "--reference", "");
    run.is_writer = option(argc, argv, "--write", 0);
    if (!run.is_writer) transfer(run.reference, 0, MPI_DOUBLE, own.first, own.count, own.reference);
    run.goal = atof(word(argc, argv, "--error", "0"));
    run.most_iterations = option(argc, argv, "--iterations", 1000);
    run.resumed = start_clock();
}

/* Collective. */
static double error_now(void) {
    run.fetch();
    return largest_difference(own.values, own.reference, own.count);
}

/* Makes the solution the reference. Collective. */
static void save_reference(void) {
    run.fetch();
    transfer(run.reference, 1, MPI_DOUBLE, own.first, own.count, own.values);
    memcpy(own.reference, own.values, own.count * sizeof(double));
}

/* Reports, and ends the job. Collective. */
static void finish(void) {
    double seconds = largest(run.seconds), error = error_now(), memory = peak_memory_bytes();
    double unknowns = total(own.count), inflow = run.inflow ? run.inflow() : 0;
    if (is_root()) {
        printf("{\"version\": \"hypre %s\", \"unknowns\": %.0f, \"seconds\": %.6g, \"iterations\": %d, "
               "\"error_max\": %.9g, \"peak_memory_bytes\": %.0f",
               HYPRE_RELEASE_VERSION, unknowns, seconds, run.iterations, fmin(error, 1e300), memory);
        if (run.inflow) printf(", \"inflow\": %.17g", inflow);
        puts("}");
    }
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

/* Solves with the preconditioner in `run`, and ends the job. The vectors are the load and the solution. */
static void solve(HYPRE_Solver cg, HYPRE_Matrix matrix, HYPRE_Vector vectors[2]) {
    run.solution = vectors[1];
    HYPRE_PCGSetTol(cg, 1e-17);
    HYPRE_PCGSetMaxIter(cg, run.most_iterations + 1);
    HYPRE_PCGSetPrecond(cg, precondition, run.set_up, run.solver);
    HYPRE_PCGSetup(cg, matrix, vectors[0], vectors[1]);
    /* The other norm sees islands, but costs a cycle on the load. */
    HYPRE_PCGSetTwoNorm(cg, !run.is_writer);
    HYPRE_Int failure = HYPRE_PCGSolve(cg, matrix, vectors[0], vectors[1]);
    run.seconds += MPI_Wtime() - run.resumed;
    if (run.is_writer) {
        require(!failure, "the reference did not converge");
        save_reference();
    }
    finish();
}

#endif
