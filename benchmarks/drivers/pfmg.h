/* What the drivers of hypre's PFMG share. */
#ifndef PFMG_H
#define PFMG_H

#include <HYPRE_struct_ls.h>

/* One V-cycle from zero, with so many sweeps before and after. */
static inline HYPRE_StructSolver new_pfmg_cycle(int sweeps) {
    HYPRE_StructSolver multigrid;
    HYPRE_StructPFMGCreate(MPI_COMM_WORLD, &multigrid);
    HYPRE_StructPFMGSetMaxIter(multigrid, 1);
    HYPRE_StructPFMGSetTol(multigrid, 0);
    HYPRE_StructPFMGSetZeroGuess(multigrid);
    HYPRE_StructPFMGSetNumPreRelax(multigrid, sweeps);
    HYPRE_StructPFMGSetNumPostRelax(multigrid, sweeps);
    return multigrid;
}

#endif
