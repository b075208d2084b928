"""Pages of plots: a run's report, and the parts that other pages share."""
