"""Studies, blocks, threads and MPI. Knows no finance."""
