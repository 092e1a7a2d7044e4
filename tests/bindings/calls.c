/* Run by test_c_and_fortran.py on three ranks: every call, with mistakes on one rank or on all. */
#include <adomsolve.h>
#include <assert.h>
#include <fenv.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#define REFUSED(call, status, words) assert((call) == (status) && strstr(adomsolve_last_error(), words))
#define BAD(call, words) REFUSED(call, ADOMSOLVE_BAD_INPUT, words)
#define OK(call) assert((call) == ADOMSOLVE_OK)

static const char *line = "grid.cells = [4]\nparameters.lam = 0\nequation = { source = 8, reaction = '-lam*exp(u)' }";

static void solve_alone(void) {
    adomsolve_solver *solver;
    double u[5], again[5];
    OK(adomsolve_create(MPI_COMM_SELF, line, 1, &solver));
    OK(adomsolve_set_parameter(solver, "lam", 9));
    REFUSED(adomsolve_solve_into(solver, u, 5), ADOMSOLVE_NOT_CONVERGED, "fold");
    OK(adomsolve_set_parameter(solver, "lam", 0));
    OK(adomsolve_solve_into(solver, u, 5));
    assert(fabs(u[2] - 1) < 1e-12);

    /* The caller's rounding mode and flags neither reach the solver nor are changed by it. */
    OK(adomsolve_set_parameter(solver, "lam", 0.1));
    OK(adomsolve_solve_into(solver, u, 5));
    fesetround(FE_UPWARD);
    feclearexcept(FE_ALL_EXCEPT);
    OK(adomsolve_solve_into(solver, again, 5));
    assert(!fetestexcept(FE_ALL_EXCEPT) && fegetround() == FE_UPWARD && !memcmp(u, again, sizeof u));
    fesetround(FE_TONEAREST);
    adomsolve_destroy(solver);
    BAD(adomsolve_solve(NULL), "`solver` is NULL");
    adomsolve_destroy(NULL);
}

static void refine(void) {
    adomsolve_solver *solver;
    size_t start[3], count[3];
    static double x[1025], flux[1025];
    const char *text = "grid = { cells = [4], accuracy = 1e-8 }\nequation.exact = 'exp(x)'\noutput.fields = ['flux']";
    OK(adomsolve_create(MPI_COMM_SELF, text, 1, &solver));
    BAD(adomsolve_solve_into(solver, x, 5), "grid.accuracy");
    OK(adomsolve_solve(solver));
    OK(adomsolve_local(solver, ADOMSOLVE_AT_RESULT, start, count));
    assert(5 < count[0] && count[0] <= 1025);
    OK(adomsolve_coordinates(solver, ADOMSOLVE_AT_RESULT, 0, x, count[0]));
    BAD(adomsolve_field(solver, "gradient_x", flux, count[0]), "gradient_x");
    OK(adomsolve_field(solver, "flux_x", flux, count[0]));
    assert(fabs(flux[3] + exp(x[3])) < 1e-6);
    adomsolve_destroy(solver);
}

static void advance(void) {
    adomsolve_solver *solver;
    double mean;
    const char *text = "grid.cells = [4]\nparameters.q = 1\nequation.source = 'q'\nboundary.default.inflow = 0\n"
                       "time = { end = 3, initial = 0 }";
    OK(adomsolve_create(MPI_COMM_SELF, text, 1, &solver));
    OK(adomsolve_advance(solver, 1));
    BAD(adomsolve_advance(solver, 0.5), "later time");
    OK(adomsolve_set_parameter(solver, "q", 5));
    OK(adomsolve_advance(solver, 3));
    OK(adomsolve_number(solver, "u.mean", &mean));
    assert(fabs(mean - 11) < 1e-6);
    adomsolve_destroy(solver);
}

int main(int argc, char **argv) {
    adomsolve_solver *solver;
    assert(!*adomsolve_last_error());
    solve_alone();
    advance();
    refine();
    REFUSED(adomsolve_create(MPI_COMM_WORLD, line, 1, &solver), ADOMSOLVE_FAILURE, "MPI is not running");

    int rank;
    MPI_Init(&argc, &argv);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank);
    BAD(adomsolve_create(MPI_COMM_NULL, line, 1, &solver), "MPI_COMM_NULL");
    BAD(adomsolve_create(MPI_COMM_WORLD, rank == 1 ? "grid = [" : line, 1, &solver), "not valid TOML");
    BAD(adomsolve_create(MPI_COMM_WORLD, line, -rank, &solver), "threads is -1");
    BAD(adomsolve_create_from_file(MPI_COMM_WORLD, rank == 2 ? "absent" : "flow.toml", 1, &solver), "absent");
    assert(solver == NULL);
    OK(adomsolve_create_from_file(MPI_COMM_WORLD, "flow.toml", 1, &solver));

    size_t start[3], count[3];
    double k[4][20], u[4][20], y[4], number;
    OK(adomsolve_local(solver, ADOMSOLVE_AT_NODES, start, count));
    assert(count[0] == 21 && count[1] == 4u + (rank == 2));
    OK(adomsolve_local(solver, ADOMSOLVE_AT_U, start, count));
    assert(start[0] == 0 && start[1] == 4u * rank && start[2] == 0 && count[0] == 20 && count[1] == 4 && count[2] == 1);
    OK(adomsolve_coordinates(solver, ADOMSOLVE_AT_CELLS, 1, y, 4));
    assert(fabs(y[0] - (4 * rank + 0.5) * 200 / 12) < 1e-12);
    BAD(adomsolve_coordinates(solver, ADOMSOLVE_AT_CELLS, 2, y, 4), "no such axis");
    BAD(adomsolve_local(solver, 7, start, count), "points is 7");
    for (int j = 0; j < 4; j++)
        for (int i = 0; i < 20; i++) k[j][i] = 1 + i + 20 * (j + 4 * rank);

    BAD(adomsolve_solve(solver), "fields.k has no values");
    BAD(adomsolve_set_field(solver, "k", rank == 1 ? NULL : k[0], 80), "`values` is NULL");
    BAD(adomsolve_set_field(solver, rank == 2 ? NULL : "k", k[0], 80), "`name` is NULL");
    BAD(adomsolve_set_field(solver, "k", k[0], 80 - (rank == 1)), "rank 1 passes 79 values");
    BAD(adomsolve_set_parameter(solver, "head", rank), "the same calls");
    OK(adomsolve_set_field(solver, "k", k[0], 80));
    OK(adomsolve_solve(solver));
    BAD(adomsolve_u(solver, u[0], 79), "room for 79");
    OK(adomsolve_u(solver, u[0], 80));
    assert(u[0][0] > u[0][19] && u[0][19] > 0);
    OK(adomsolve_number(solver, "discretisation_error", &number));
    assert(isnan(number));
    BAD(adomsolve_number(solver, "inflow.left", &number), "inflow.left");
    assert(strstr(adomsolve_summary(solver), "\"converged\"") && strstr(adomsolve_warnings(solver), "ignored"));
    OK(adomsolve_save(solver, "run"));
    BAD(adomsolve_save(solver, "run"), "holds the results");

    OK(adomsolve_solve_into(solver, k[0], 80));
    assert(memcmp(k, u, sizeof u) == 0 && adomsolve_summary(solver) == NULL);
    BAD(adomsolve_number(solver, "u.max", &number), "no result");
    MPI_Finalize();
    REFUSED(adomsolve_solve(solver), ADOMSOLVE_FAILURE, "finalised");
    adomsolve_destroy(solver);
    solve_alone();
    puts("passed");
    return 0;
}
