"""Learning each speaker's rules, from start to end."""

import warnings
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from jax.sharding import Mesh

from jaxmsp._corpus import Corpus
from jaxmsp._errors import InputError, InputWarning
from jaxmsp._features import Features
from jaxmsp._progress import track
from jaxmsp._results import Alignment, Skipped, nothing_usable
from jaxmsp.frontend import FrontEnd
from jaxmsp.hmm import HMM, PhoneStatistics, adapt
from jaxmsp.hmm._measure import statistics_of
from jaxmsp.hmm._train import LONGEST_SECONDS
from jaxmsp.phonology import Lexicon
from jaxmsp.rules._candidates import Candidates, Site, candidates, unsuited
from jaxmsp.rules._discrimination import Check, margins
from jaxmsp.rules._engines import Engine, Scorer, engine_for
from jaxmsp.rules._phrases import check_choices, cut_phrases
from jaxmsp.rules._readings import Reading, by_speaker, read
from jaxmsp.rules._rule import Occurrence, Rule
from jaxmsp.rules._selection import Proposal, best_explanations, support, tentative

_MISFIT_SHARE, _PHONES_TO_JUDGE_FIT = 0.75, 50
_CONTEXT_SECONDS = 0.15
# In less speech a context is too rare: adaptation absorbs the departure, and no rule is left to confirm.
_PHONES_TO_CONFIRM = 800


class Stages(NamedTuple):
    """How many rules were proposed, and how many were left after each step in turn."""

    tentative: int
    likelier: int
    supported: int
    accepted: int


class _Settings(NamedTuple):
    general: bool
    min_count: int
    min_gain: float
    min_support: float
    distinct: bool
    phrases: str
    combine: str
    safe_lead: float


@dataclass(frozen=True)
class Learned:
    """Each speaker's `rules` by gain, the confirmed ones first, and the `stages` under the given model.

    `lexicon` is the standard one: the model's, or for phone strings their stretches between pauses.
    """

    rules: Mapping[str, tuple[Rule, ...]]
    stages: Mapping[str, Stages]
    lexicon: Lexicon
    skipped: tuple[Skipped, ...]


def learn(
    model: Scorer,
    corpus: Corpus,
    alignments: Mapping[str, Alignment] | None = None,
    *,
    statistics: PhoneStatistics | None = None,
    general: bool = True,
    min_count: int = 2,
    min_gain: float = 0.0,
    min_support: float = 2.5,
    distinct: bool = True,
    confirm: bool = True,
    phrases: str = "words",
    combine: str = "best",
    safe_lead: float = 30.0,
    reduce: str = "max",
    mesh: Mesh | None = None,
    progress: bool = False,
) -> Learned:
    """Find how each speaker departs from the standard pronunciations, by an HMM or a `SegmentScorer`.

    `alignments` settle which pronunciation of each word is the standard; their times do not bind.
    `statistics` say what is usual for each phone: by default the HMM's, or else those of this corpus.
    `general` also tries rules with a context on one side or on none.

    A rule must be heard `min_count` times, and its gain must exceed `min_gain` and `min_support` standard
    errors. If `distinct`, no other rule may account better for most of those places.

    With `confirm`, an HMM is also adapted to each speaker who has 800 phones, and rules are learned again.
    Those are `confirmed`: they show pronunciation, where the others may show a voice that the models misfit.

    The check on discrimination cuts `phrases` at `"pauses"` or into `"words"`, and scores a phrase by the
    `"best"` of its pronunciations or their `"mean"`. It ignores a wrong phrase that stays more than
    `safe_lead` behind the right one. `reduce` takes the best path (`"max"`) or the `"sum"`.
    """
    engine = engine_for(model, reduce)
    check_choices(phrases, combine)
    if not (min_count >= 1 and min_gain >= 0 and min_support >= 0 and safe_lead >= 0):
        raise InputError("min_count must be at least 1, and min_gain, min_support and safe_lead at least 0")
    readings, features = read(model, corpus, alignments, mesh, progress)
    if not readings:
        raise nothing_usable("learn rules", readings.skipped)
    usual = statistics or getattr(model, "statistics", None) or _statistics(model, readings)
    if len(usual.count) != len(model.phones):
        raise InputError(
            f"the statistics are of {len(usual.count)} phones, and the model has {len(model.phones)}"
        )
    settings = _Settings(general, min_count, min_gain, min_support, distinct, phrases, combine, safe_lead)
    found, rules, stages = candidates(model, engine, features, readings, mesh, progress), {}, {}
    for speaker, own in track(by_speaker(corpus, readings).items(), "checking rules", progress):
        plain, stages[speaker] = _select(model, engine, features, own, found, usual, settings, mesh)
        confirmed: list[Rule] = []
        if confirm and isinstance(model, HMM) and (speech := _enough_to_confirm(corpus, own)):
            # The first pass has given every warning about this speech.
            with warnings.catch_warnings(action="ignore", category=InputWarning):
                fitted, _ = adapt(model, speech, mesh=mesh)
                again, frames = read(fitted, speech, alignments, mesh, False)
            judge = engine_for(fitted, reduce)
            changes = candidates(fitted, judge, frames, again, mesh, False)
            second, _ = _select(fitted, judge, frames, again, changes, usual, settings, mesh)
            confirmed = [replace(rule, confirmed=True) for rule in second]
        else:
            _warn_of_misfit(speaker, _joined(found, own))
        rules[speaker] = tuple(dict.fromkeys([*confirmed, *plain]))
    spoken = {word.text: [word.phones] for reading in readings.values() for word in reading.words}
    return Learned(rules, stages, model.lexicon or Lexicon(spoken), readings.skipped)


def _joined(found: Mapping[str, Candidates], keys: Collection[str]) -> Candidates:
    sites = [site for key in keys for site in found[key].sites]
    return Candidates(sites, np.concatenate([found[key].gains for key in keys]))


def _select(
    model: Scorer,
    engine: Engine,
    features: Features,
    readings: Mapping[str, Reading],
    found: Mapping[str, Candidates],
    usual: PhoneStatistics,
    settings: _Settings,
    mesh: Mesh | None,
) -> tuple[list[Rule], Stages]:
    """One speaker's rules that pass every check, highest gain first."""
    changes, period = _joined(found, readings), model.frontend.seconds(1)
    flags = [unsuited(found[key].sites, reading, usual, period) for key, reading in readings.items()]
    proposed = tentative(changes, np.concatenate(flags), settings.general)
    likelier = [proposal for proposal in proposed if proposal.gains.mean() > 0]
    supported = [
        proposal
        for proposal, errors in zip(likelier, support(likelier), strict=True)
        if len(proposal.heard) >= settings.min_count
        and proposal.gains.mean() > settings.min_gain
        and errors > settings.min_support
    ]
    if settings.distinct:
        supported = best_explanations(supported, changes.sites, settings.min_count)
    checked = [_rule(model, proposal, changes.sites, readings) for proposal in supported]
    check = Check(model, engine, settings.combine, settings.safe_lead)
    leads = margins(check, features, list(cut_phrases(model, readings, settings.phrases)), checked, mesh)
    accepted = [
        replace(r, margin=lead) for r, lead in zip(checked, leads.tolist(), strict=True) if not lead <= 0
    ]
    stages = Stages(len(proposed), len(likelier), len(supported), len(accepted))
    return sorted(accepted, key=lambda rule: -rule.gain), stages


def _enough_to_confirm(corpus: Corpus, readings: Mapping[str, Reading]) -> Corpus | None:
    """A speaker's utterances, if those that adaptation takes hold enough phones."""
    short = [reading for key, reading in readings.items() if corpus[key].duration <= LONGEST_SECONDS]
    phones = sum(len(word.phones) for reading in short for word in reading.words)
    return Corpus(corpus[key] for key in readings) if phones >= _PHONES_TO_CONFIRM else None


def phone_statistics(
    model: Scorer,
    corpus: Corpus,
    alignments: Mapping[str, Alignment] | None = None,
    *,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> PhoneStatistics:
    """What `hmm.train` stores with its models, for any scorer. Give it the scorer's training speech."""
    engine_for(model, "max")
    readings, _ = read(model, corpus, alignments, mesh, progress)
    if not readings:
        raise nothing_usable("measure phones", readings.skipped)
    return _statistics(model, readings)


def _warn_of_misfit(speaker: str, found: Candidates) -> None:
    beaten = found.gains[[len(site.place.old) == 1 for site in found.sites]].max(axis=1) > 0
    if len(beaten) >= _PHONES_TO_JUDGE_FIT and beaten.mean() > _MISFIT_SHARE:
        warnings.warn(
            f"the models prefer something else to {beaten.mean():.0%} of {speaker}'s phones, so the rules "
            "will mostly show faults of the models; adapt them to the speaker, or train with fewer Gaussians",
            InputWarning,
            stacklevel=3,
        )


def _statistics(model: Scorer, readings: Mapping[str, Reading]) -> PhoneStatistics:
    return statistics_of([reading.slots for reading in readings.values()], len(model.phones), model.frontend)


def _seconds(reading: Reading, slots: range, frontend: FrontEnd) -> tuple[float, float]:
    """With the segment on each side, since a phone that was not said is squeezed in beside what was."""
    edges, reach = reading.slots.edges, frontend.frames(_CONTEXT_SECONDS)
    start, end = edges[slots.start], edges[slots.stop]
    first = edges[edges < start].max(initial=max(0, start - reach))
    last = edges[edges > end].min(initial=min(edges[-1], end + reach))
    return round(frontend.seconds(int(first)), 4), round(frontend.seconds(int(last)), 4)


def _rule(model: Scorer, proposal: Proposal, sites: list[Site], readings: Mapping[str, Reading]) -> Rule:
    heard = []
    for index, gain in proposal.heard.items():
        key, word, _, _, slots = sites[index]
        start, end = _seconds(readings[key], slots, model.frontend)
        heard.append(Occurrence(key, word, start, end, gain))
    (left, old, right), new = proposal.pattern, (model.phones[proposal.column],) if proposal.column else ()
    return Rule(
        left,
        old,
        new,
        right,
        gain=float(proposal.gains.mean()),
        places=len(proposal.sites),
        heard=tuple(heard),
    )
