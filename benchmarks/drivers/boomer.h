/* BoomerAMG as the preconditioner of `timed_cg.h`, for a matrix given row by row. */
#ifndef BOOMER_H
#define BOOMER_H

#include "timed_cg.h"

static HYPRE_IJVector sparse_vectors[2];

/* Given how many entries of each row lie in this rank's columns and in others', hypre fills its final arrays
 * directly. */
static HYPRE_IJMatrix new_sparse_matrix(const HYPRE_Int *local, const HYPRE_Int *foreign) {
    HYPRE_BigInt first = own.first, last = own.first + own.count - 1;
    HYPRE_IJMatrix a;
    HYPRE_IJMatrixCreate(MPI_COMM_WORLD, first, last, first, last, &a);
    HYPRE_IJMatrixSetObjectType(a, HYPRE_PARCSR);
    HYPRE_IJMatrixSetDiagOffdSizes(a, local, foreign);
    HYPRE_IJMatrixInitialize(a);
    return a;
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

static void fetch_sparse(void) { HYPRE_IJVectorGetValues(sparse_vectors[1], own.count, NULL, own.values); }

/* Gives the matrix, once all rows are set, and vectors for the load in `own.values` and for the solution. */
static HYPRE_Matrix finish_sparse(HYPRE_IJMatrix a, HYPRE_Vector vectors[2]) {
    HYPRE_Matrix matrix;
    HYPRE_IJMatrixAssemble(a);
    HYPRE_IJMatrixGetObject(a, (void **)&matrix);
    for (int each = 0; each < 2; each++) {
        HYPRE_IJVector *vector = &sparse_vectors[each];
        HYPRE_IJVectorCreate(MPI_COMM_WORLD, own.first, own.first + own.count - 1, vector);
        HYPRE_IJVectorSetObjectType(*vector, HYPRE_PARCSR);
        HYPRE_IJVectorInitialize(*vector);
        if (each == 0) HYPRE_IJVectorSetValues(*vector, own.count, NULL, own.values);
        HYPRE_IJVectorAssemble(*vector);
        HYPRE_IJVectorGetObject(*vector, (void **)&vectors[each]);
    }
    run.fetch = fetch_sparse;
    return matrix;
}

/* Solves for the load in `own.values`, once all rows are set, and ends the job. */
static inline void solve_with_boomer(HYPRE_IJMatrix a, int argc, char **argv) {
    HYPRE_Vector vectors[2];
    HYPRE_Matrix matrix = finish_sparse(a, vectors);
    HYPRE_Solver cg;
    HYPRE_ParCSRPCGCreate(MPI_COMM_WORLD, &cg);
    run.solver = new_boomer(argc, argv);
    run.apply = (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSolve;
    run.set_up = (HYPRE_PtrToSolverFcn)HYPRE_BoomerAMGSetup;
    solve(cg, matrix, vectors);
}

#endif
