"""One module for each way of saving a cube. Each gives a `StoredCube`."""
