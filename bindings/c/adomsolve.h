/* The C interface of adomsolve-mpi, which solves -div(a grad u) + r(x, u) = f. Its manual is docs/bindings.md.
 *
 * Arrays are a rank's own part, with x fastest. All ranks of a solver must make the calls marked "collective" in the
 * same order, and all get the same status. After a failure the solver goes on working. */

#ifndef ADOMSOLVE_H
#define ADOMSOLVE_H

#include <mpi.h>
#include <stddef.h>

#ifdef __cplusplus
extern "C" {
#endif

/* What every function that returns an int returns. They are the program's exit statuses. */
enum { ADOMSOLVE_OK = 0, ADOMSOLVE_FAILURE = 1, ADOMSOLVE_BAD_INPUT = 2, ADOMSOLVE_NOT_CONVERGED = 3 };

/* Where an array's values lie. u lies at the cells in the finite-volume scheme, and otherwise at the nodes.
 * ADOMSOLVE_AT_RESULT is where the latest result's u lies. That differs from ADOMSOLVE_AT_U only with grid.accuracy. */
enum { ADOMSOLVE_AT_U = 0, ADOMSOLVE_AT_CELLS = 1, ADOMSOLVE_AT_NODES = 2, ADOMSOLVE_AT_RESULT = 3 };

typedef struct adomsolve_solver adomsolve_solver;

/* From the text of a configuration, in which `fields.NAME = {}` declares an array. Collective.
 * With MPI_COMM_SELF this process solves alone, and need not start MPI. With 0 threads a rank takes its cores.
 * After a failure *solver is NULL. */
int adomsolve_create(MPI_Comm comm, const char *config, int threads, adomsolve_solver **solver);

/* As adomsolve_create, from a configuration file. */
int adomsolve_create_from_file(MPI_Comm comm, const char *path, int threads, adomsolve_solver **solver);

/* This rank's part of an array at these points: along x, y and z, its first index and how many it has.
 * An axis that the grid lacks has a count of 1. */
int adomsolve_local(const adomsolve_solver *solver, int points, size_t start[3], size_t count[3]);

/* The coordinates of this rank's part along an axis, x being 0. `length` must be its count. */
int adomsolve_coordinates(const adomsolve_solver *solver, int points, int axis, double *coordinates, size_t length);

/* Copies a value for each of this rank's cells, or for each of its nodes. They hold until set again. Collective. */
int adomsolve_set_field(adomsolve_solver *solver, const char *name, const double *values, size_t length);

/* Gives an entry of [parameters] a value, which holds until it is set again. Collective. */
int adomsolve_set_parameter(adomsolve_solver *solver, const char *name, double value);

/* Solves, measures the solution and estimates its errors. Collective.
 * adomsolve_u, adomsolve_number, adomsolve_summary and adomsolve_save read the result. */
int adomsolve_solve(adomsolve_solver *solver);

/* With [time]: steps on to a time, from where the last call has ended, and leaves a result as adomsolve_solve does.
 * Fields and parameters that were set in between hold from then on. Collective. */
int adomsolve_advance(adomsolve_solver *solver, double time);

/* Copies this rank's part of u, which is NaN in holes. */
int adomsolve_u(const adomsolve_solver *solver, double *u, size_t length);

/* Copies this rank's part of an array of output.fields, laid out as u is: "flux_x", "gradient_y", or a definition's name. */
int adomsolve_field(const adomsolve_solver *solver, const char *name, double *values, size_t length);

/* A number of the summary, by its path: "inflow.x_min", "probes.0.value". It is NaN where the summary has null. */
int adomsolve_number(const adomsolve_solver *solver, const char *path, double *value);

/* The text of summary.json, which lasts until the next solve. NULL if there is no result. */
const char *adomsolve_summary(const adomsolve_solver *solver);

/* Writes solution.h5, its XDMF and summary.json to a new folder. Collective. */
int adomsolve_save(adomsolve_solver *solver, const char *folder);

/* Solves for u alone, to the same tolerance, and leaves no result to read. This is the call for a time loop.
 * After a failure u may hold anything. Collective. */
int adomsolve_solve_into(adomsolve_solver *solver, double *u, size_t length);

/* What the program would have warned of by now, a line each, or "". It lasts until the next collective call. */
const char *adomsolve_warnings(const adomsolve_solver *solver);

/* The message of this thread's latest failure, or "". It lasts until the next. */
const char *adomsolve_last_error(void);

/* Frees the solver, which may be NULL. Call it before MPI_Finalize. Collective. */
void adomsolve_destroy(adomsolve_solver *solver);

#ifdef __cplusplus
}
#endif

#endif
