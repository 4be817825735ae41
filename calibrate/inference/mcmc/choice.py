"""Which kind of move pays: those that propose from a mixture, or those that follow the gradient.

The choice rests on counts of solves and never on the clock, so it is the same on every machine.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import emcee

from calibrate.inference.density.protocols import Gradients
from calibrate.inference.mcmc.mixture import Mixture

ADAPTIVE, HAMILTONIAN = "adaptive", "hamiltonian"
STOCK_MOVES = {"stretch": emcee.moves.StretchMove, "differential": emcee.moves.DEMove}
FEWEST_FOR_GRADIENTS, MOST_WITHOUT_GRADIENTS = 8, 250  # quantities
# Gradients come first if the square of the number of quantities is so many times their cost.
QUANTITIES_FOR_GRADIENTS = 130
# The other kind is tried if an effective draw takes more than so many solves, or than so many gradients would.
DEAR_IN_SOLVES, DEAR_IN_GRADIENTS = 400, 60


@dataclass(frozen=True)
class Choice:
    """`moves` is the study's own word."""

    moves: str
    modes: Mixture
    gradients: Gradients | None

    @property
    def begins_by_gradients(self) -> bool:
        count, size = self.modes.means.shape
        if not self.gradients or self.moves != ADAPTIVE:
            return bool(self.gradients) and self.moves == HAMILTONIAN
        return size > MOST_WITHOUT_GRADIENTS or (
            count == 1 and size**2 >= QUANTITIES_FOR_GRADIENTS * self.gradients.cost
        )

    def changes(self, by_gradients: bool, price: float, earlier: Sequence[float]) -> bool:
        """Whether the other kind is worth a try, or was the cheaper. Prices are the solves for an effective draw."""
        count, size = self.modes.means.shape
        if not (self.gradients and self.moves == ADAPTIVE and count == 1 and len(earlier) < 2):
            return False
        if not FEWEST_FOR_GRADIENTS <= size <= MOST_WITHOUT_GRADIENTS:
            return False
        dear = DEAR_IN_SOLVES if by_gradients else DEAR_IN_GRADIENTS * self.gradients.cost
        return price > (2 * earlier[0] if earlier else dear)
