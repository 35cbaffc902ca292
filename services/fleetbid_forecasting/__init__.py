"""Price quantiles from what was known at each gate."""
