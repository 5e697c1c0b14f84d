"""Okawa and Shirai's figures 2 and 3: the MSP likelihood by iteration, on seen and unseen speakers."""

import numpy as np
from _common import parser
from _msp_start import start
from matplotlib.figure import Figure

from jaxmsp import msp, report

run, alignments = start(parser(__doc__))
# Points are left free, so that it means something if they stay inside their own phones.
options = dict(msp.PAPER) if run.arguments.paper else {"search": msp.Search(confine=False)}
options |= {"iterations": 3 if run.quick else 20, "tolerance": 0.0, "recognition": False, "triphones": 0}
sizes = run.arguments.sizes or [16 if run.quick else 2528]
kinds = {"Gaussian": {"gaussians": 1 if run.quick else 4}} | {f"VQ {n}": {"codebook": n} for n in sizes}

trainings = {}
for name, kind in kinds.items():
    model, trainings[name] = msp.train(
        run.train, run.lexicon, alignments=alignments, unseen=run.test, by_phone=True, **options | kind
    )
    for side, corpus in (("closed", run.train), ("open", run.test)):
        inside = [
            phone.start <= time < phone.end
            for key, points in msp.locate(model, corpus, alignments).items()
            for phone, time in zip(alignments[key].spoken, points.times, strict=True)
        ]
        curve = trainings[name].curves[f"{side}_likelihood"]
        shown = ", ".join(f"{k}: {curve[k - 1]:.3f}" for k in (1, 2, 5, 10, 15, 20) if k <= len(curve))
        print(f"{name}, {side}: {shown}; {np.mean(inside):.1%} of points inside their own phone", flush=True)

figure = Figure(figsize=(11, 4.2), layout="constrained")
overall, by_phone = figure.subplots(1, 2)
report.plot_convergence(overall, trainings)
report.plot_phone_convergence(by_phone, trainings[name])
overall.set_title("All phones")
by_phone.set_title(f"Some phones ({name}, closed)")
figure.savefig(run.out / "msp_convergence.png", dpi=110)
