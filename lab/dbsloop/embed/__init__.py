"""The two sides one at a time, for anybody's own loop."""
