"""Minami, Matsuoka and Shikano's figure 5: both evaluations' rates against the number of training speakers.

The labelled evaluation uses the test corpus's own phone times. If it has none, the largest model aligns it.
"""

import numpy as np
from _common import parser, setup
from matplotlib.figure import Figure
from scipy.stats import rankdata

from jaxmsp import hmm, io

made = parser(__doc__)
made.add_argument("--speakers", type=int, nargs="+", metavar="N", help="default: 2, 4, 8, ... 64")
made.add_argument("--emissions", nargs="+", choices=["gaussian", "discrete", "tied"], default=["gaussian"])
made.add_argument("--paper", action="store_true", help="use the paper's settings")
run = setup(made)
speakers = np.random.default_rng(0).permutation(run.train.speakers).tolist()
usual = (1, 2, 3) if run.quick else (2, 4, 8, 16, 32, 64) if len(speakers) > 8 else range(1, 9)
counts = sorted({int(np.clip(count, 1, len(speakers))) for count in run.arguments.speakers or usual})
options = {**(hmm.PAPER if run.arguments.paper else {}), "tune": False}
if run.quick:
    options |= {"gaussians": 1, "iterations": 1}

models = {}
for kind in run.arguments.emissions:
    for count in counts:
        corpus = run.train.select(lambda u, chosen=speakers[:count]: u.speaker in chosen)
        models[kind, count], _ = hmm.train(corpus, run.lexicon, **options | {"emissions": kind})

# Every model is tested on the same pronunciations, so a phone that it never heard counts as a miss.
labels, source = run.test.labels, "the corpus's own"
largest = models[run.arguments.emissions[0], counts[-1]]
labelled_phones = {phone.label for alignment in labels.values() for phone in alignment.spoken}
if 2 * len(labelled_phones & set(largest.phones)) <= len(labelled_phones):
    labels, source = hmm.align(largest, run.test), "model-labelled"
rates = {}
for (kind, count), model in models.items():
    swaps, classes = hmm.evaluate(model, run.test, labels), hmm.classify(model, run.test, labels)
    for entry in dict.fromkeys([*swaps.skipped, *classes.skipped]):
        print(f"left out {entry.utterance}: {entry.reason}")
    rows = [
        row
        for key in swaps
        if key in classes
        for row in zip(swaps[key].phones, swaps[key].best, classes[key], strict=True)
    ]
    free, labelled = rates[kind, count] = np.mean(
        [(said == a, said == b) for said, a, b in rows], axis=0
    ).tolist()
    print(f"{kind}, {count} speakers: label-free {free:.1%}, labelled {labelled:.1%}", flush=True)
ranks = rankdata(list(rates.values()), axis=0)
if ranks.std(axis=0).all():
    print(f"rank correlation: {np.corrcoef(ranks.T)[0, 1]:.3f} (labels: {source})")
header = ("emissions", "speakers", "label_free", "labelled")
io.write_csv(run.out / "label_free_evaluation.csv", header, [(*key, *row) for key, row in rates.items()])

figure = Figure(figsize=(6.5, 4.2), layout="constrained")
axis = figure.subplots()
for number, kind in enumerate(run.arguments.emissions):
    free, labelled = 100 * np.array([rates[kind, count] for count in counts]).T
    axis.plot(counts, free, "o-", color=f"C{number}", label=f"{kind}: without labels")
    axis.plot(counts, labelled, "s--", color=f"C{number}", label=f"{kind}: with labels ({source})")
axis.set(xscale="log", xlabel="training speakers", ylabel="phone recognition rate (%)")
axis.set_xticks(counts, map(str, counts))
axis.minorticks_off()
axis.spines[["top", "right"]].set_visible(False)
axis.legend(frameon=False)
figure.savefig(run.out / "label_free_evaluation.png", dpi=110)
