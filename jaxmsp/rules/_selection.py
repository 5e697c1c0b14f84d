"""Tentative rules, the check on likelihood, and the choice of those that are well supported."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxmsp.rules._candidates import Candidates, Site
from jaxmsp.rules._rule import Pattern

# A rule with less context than the paper's must be heard in this many different ones.
_CONTEXTS_FOR_A_GENERAL_RULE = 2
_PRIOR_PLACES = 2
_LEAST_VARIANCE = 1e-6


class Proposal(NamedTuple):
    """A rule as its pattern and its column of the gains, with the sites that it fits and its gain at each."""

    pattern: Pattern
    column: int
    sites: Int[np.ndarray, " places"]
    gains: Float[np.ndarray, " places"]
    general: bool

    @property
    def heard(self) -> dict[int, float]:
        """The gain at each site where it is positive."""
        return {
            site: gain
            for site, gain in zip(self.sites.tolist(), self.gains.tolist(), strict=True)
            if gain > 0
        }


def tentative(found: Candidates, unsuited: Bool[np.ndarray, " sites"], general: bool) -> list[Proposal]:
    """At each unsuited site, the deletion and the best new phone, if they raise the sentence's likelihood."""
    sites, gains = found
    fitting = defaultdict(list)
    for index, site in enumerate(sites):
        for pattern in site.place.patterns:
            fitting[pattern].append(index)
    best = 1 + gains[:, 1:].argmax(axis=1)
    proposed: dict[tuple[Pattern, int], bool] = {}
    for index in np.flatnonzero(unsuited).tolist():
        place = sites[index].place
        for column in (0, int(best[index])):
            if gains[index, column] > 0:
                wider = [pattern for pattern in place.patterns if general and None in pattern]
                for pattern in (place.own_pattern, *wider):
                    proposed[pattern, column] = pattern != place.own_pattern
    proposals = []
    for (pattern, column), is_general in proposed.items():
        # A sentence too short to take another phone says nothing about whether one was there.
        rows = np.array([row for row in fitting[pattern] if gains[row, column] > -np.inf])
        proposal = Proposal(pattern, column, rows, gains[rows, column].astype(float), is_general)
        contexts = {sites[row].place.own_pattern for row in proposal.heard}
        if not is_general or len(contexts) >= _CONTEXTS_FOR_A_GENERAL_RULE:
            proposals.append(proposal)
    return proposals


def support(proposals: Sequence[Proposal]) -> list[float]:
    """Each rule's mean gain in standard errors. The median variance of all counts as two places more."""
    variances = [proposal.gains.var(ddof=1) for proposal in proposals if len(proposal.gains) > 1]
    usual = max(float(np.median(variances or [0])), _LEAST_VARIANCE)
    found = []
    for gains in (proposal.gains for proposal in proposals):
        variance = (len(gains) * gains.var() + _PRIOR_PLACES * usual) / (len(gains) - 1 + _PRIOR_PLACES)
        found.append(float(gains.mean() / np.sqrt(variance / len(gains))))
    return found


def _slots(site: Site, reach: int = 0) -> Iterator[tuple[str, int]]:
    return ((site.utterance, slot) for slot in range(site.slots.start - reach, site.slots.stop + reach))


def best_explanations(proposals: Iterable[Proposal], sites: Sequence[Site], min_count: int) -> list[Proposal]:
    """The rules that no other betters in most of the places where they are heard, and in `min_count`.

    One departure from the dictionary raises the likelihood of many changes near it. Rules claim their sites
    in order of total gain. A general rule leaves alone the same change in a full context.
    """
    claims: defaultdict[tuple[str, int], list[tuple[object, float]]] = defaultdict(list)
    kept = []
    for proposal in sorted(proposals, key=lambda proposal: -proposal.gains.sum()):
        change, own = (proposal.pattern[1], proposal.column), []
        for index, gain in proposal.heard.items():
            rivals = (claim for slot in _slots(sites[index]) for claim in claims[slot])
            if all(gain > theirs or (other == change and not proposal.general) for other, theirs in rivals):
                own.append((index, gain))
        if len(own) >= min_count and 2 * len(own) > len(proposal.heard):
            kept.append(proposal)
            for index, gain in own:
                for slot in _slots(sites[index], reach=1):
                    claims[slot].append((change, gain))
    return kept
