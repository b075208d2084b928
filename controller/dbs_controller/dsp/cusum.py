"""The one-sided cumulative sum (CUSUM) change detector of Page 1954."""


class Cusum:
    """S ← max(0, S + evidence). A change is declared when S passes a threshold."""

    def __init__(self) -> None:
        self.total = 0.0

    def add(self, evidence: float) -> float:
        """`evidence` is positive for a change and negative against one. Return S."""
        self.total = max(0.0, self.total + evidence)
        return self.total
