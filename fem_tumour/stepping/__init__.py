"""Time steppers: PETSc TS BDF, the paper's fixed-step and explicit methods, and a stabilised explicit one."""
