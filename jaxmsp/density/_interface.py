"""What an estimator needs of a density."""

from typing import Any, Protocol

from jaxtyping import Array, ArrayLike, Float


class Emissions(Protocol):
    """One density per column of the score table, as a pytree."""

    def scores(self, frames: Float[ArrayLike, "frames dim"]) -> Float[Array, "frames emissions"]:
        """Log densities."""

    def statistics(
        self, frames: Float[ArrayLike, "frames dim"], occupancy: Float[ArrayLike, "frames emissions"]
    ) -> Any:
        """Sufficient statistics, as a pytree that adds up across batches."""

    def updated(self, statistics: Any) -> "Emissions":
        """The densities that those statistics make most likely."""
