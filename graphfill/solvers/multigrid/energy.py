"""What the multigrid minimises."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Energy:
    """x'Lx on the lattice that `graphs.lattice` builds, or with a `tension`, x'(L^2 + tension L)x."""

    diagonals: bool = False
    wrap: bool = False
    spacing: tuple[float, ...] | None = None
    tension: float | None = None

    @property
    def reach(self) -> int:
        """How many pixels apart two coupled ones can be."""
        return 1 if self.tension is None else 2

    def cell(self, dimensions: int) -> list[float]:
        """A pixel's sides, the shortest being 1."""
        return [side / min(self.spacing) for side in self.spacing] if self.spacing else [1.0] * dimensions

    def edge_weight(self, step: tuple[int, ...]) -> float:
        """The weight that joins pixels `step` apart, which is zero unless they are neighbours."""
        sides = [side for side, move in zip(self.cell(len(step)), step, strict=True) if move]
        if max(map(abs, step)) != 1 or (len(sides) > 1 and not self.diagonals):
            return 0.0
        return len(sides) / sum(side**2 for side in sides)
