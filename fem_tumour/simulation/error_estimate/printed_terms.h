/* The functions that printed_terms.py prints from a model are a library of their own, which
   compiles in a moment. The loops that call them serve all models with as many species. */

/* The addresses of facet_terms, source, source_terms and boundary_terms, in that order. */
void find_functions(uintptr_t *out);

/* (species, species): whether the flux of the first has a slope by the second. */
void find_couplings(int32_t *out);
