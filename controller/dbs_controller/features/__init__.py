"""What the strategy is shown of the cleaned signal."""
