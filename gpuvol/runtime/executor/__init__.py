"""An executor, such as a Dask cluster or a process pool, as a backend."""
