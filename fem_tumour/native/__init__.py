"""C code, compiled on demand and called through cffi."""
