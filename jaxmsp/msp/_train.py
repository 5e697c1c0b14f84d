"""Training MSP models."""

from collections.abc import Mapping

from jax.sharding import Mesh

from jaxmsp import hmm
from jaxmsp._corpus import Corpus
from jaxmsp._features import default_frontend, extract_features
from jaxmsp._results import Alignment, Training, first_reasons, nothing_usable, with_alignments
from jaxmsp.frontend import FrontEnd
from jaxmsp.msp._gaussians import GaussianEstimator
from jaxmsp.msp._iteration import converge
from jaxmsp.msp._layout import Search, lay_out
from jaxmsp.msp._model import MSP
from jaxmsp.phonology import CATCH_ALL, SILENCE, Lexicon


def train(
    corpus: Corpus,
    lexicon: Lexicon | None = None,
    *,
    alignments: Mapping[str, Alignment] | None = None,
    frontend: FrontEnd | None = None,
    gaussians: int = 4,
    search: Search | None = None,
    iterations: int = 20,
    recognition: bool = True,
    mesh: Mesh | None = None,
    progress: bool = False,
) -> tuple[MSP, Training]:
    """Estimate the points and their distributions together."""
    frontend, search = frontend or default_frontend(corpus), search or Search()
    if alignments is None:
        aligner, _ = hmm.train(corpus, lexicon, mesh=mesh, progress=progress)
        alignments = hmm.align(aligner, corpus, mesh=mesh, progress=progress)
    features = extract_features(corpus, frontend, progress=progress)
    keys, skipped = with_alignments(features, features.skipped, alignments)
    if not keys:
        raise nothing_usable("train", skipped)
    aligned = {key: alignments[key] for key in keys}
    phones = (SILENCE, *sorted({p.label for a in aligned.values() for p in a.spoken} - {CATCH_ALL}))
    reach = frontend.frames(0.02)
    estimator = GaussianEstimator(features, tuple(range(-reach, reach + 1)), gaussians, False, mesh)
    chunks = lay_out(aligned, features.lengths, phones, frontend, search)
    windows, _, curves = converge(
        estimator,
        chunks,
        (),
        phones,
        radius=search.radius(frontend),
        iterations=iterations,
        tolerance=0.01,
        progress=progress,
    )
    return MSP(windows, phones, search, frontend, lexicon), Training(curves, {}, first_reasons(skipped))
