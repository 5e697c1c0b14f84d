"""A trained set of MSP models."""

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxmsp._stored import stored
from jaxmsp.frontend import FrontEnd
from jaxmsp.msp._layout import Search
from jaxmsp.msp._likelihood import window_likelihood
from jaxmsp.msp._windows import Windows
from jaxmsp.phonology import Lexicon


@stored("msp")
class MSP(eqx.Module):
    """`windows` has a unit for each of `phones`, of which the first is silence."""

    windows: Windows
    phones: tuple[str, ...] = eqx.field(static=True)
    search: Search = eqx.field(static=True)
    frontend: FrontEnd = eqx.field(static=True)
    lexicon: Lexicon | None = eqx.field(static=True)

    def scores(
        self, features: Float[ArrayLike, "frames dim"], length: Int[ArrayLike, ""] | None = None
    ) -> Float[Array, "frames phones"]:
        """L(t, Y): log p(phone | frame), averaged over a window, for the first `length` frames."""
        frames, offsets = jnp.shape(features)[0], self.windows.offsets
        length = frames if length is None else length
        encoded = self.windows.encode(jnp.where((jnp.arange(frames) < length)[:, None], features, 0))
        table = self.windows.log_densities(jnp.stack([encoded] * len(offsets))).swapaxes(0, 1)
        return window_likelihood(table, length, self.windows.log_priors, offsets=offsets)
