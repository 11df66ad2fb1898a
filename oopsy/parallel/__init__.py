"""dask clusters, and sub-windows on their workers."""
