"""One module for each way of saving curves. Each gives `CurveSet`s."""
