"""The machine: limits, files, threads, processes, progress and Numba's cache."""
