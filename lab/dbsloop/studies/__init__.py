"""Many runs at once: sweeps over config keys, and comparisons of strategies."""
