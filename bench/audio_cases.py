"""From samples to MFCCs, and from samples to phone times, on the demo corpus."""

import os
from dataclasses import replace
from functools import cache

import kaldi_native_fbank as knf
import numpy as np
from harness import Case, Peer
from pocketsphinx import Decoder

import jaxmsp
from jaxmsp.frontend import FrontEnd

RATE, FULL_SCALE = 16000, 32768


@cache
def _demo() -> tuple[list[jaxmsp.Utterance], jaxmsp.Lexicon]:
    corpus, lexicon, _ = jaxmsp.io.read_demo()
    return [replace(u, audio=jaxmsp.Waveform(u.audio.read(RATE), RATE)) for u in corpus], lexicon


def _unseen(copies: int = 1) -> jaxmsp.Corpus:
    """New utterances, so that no features are reused from the round before."""
    return jaxmsp.Corpus(replace(u, name=f"{u.name}-{copy}") for copy in range(copies) for u in _demo()[0])


def _size(corpus: jaxmsp.Corpus) -> str:
    return (
        f"{len(corpus)} utterances, {sum(u.duration for u in corpus) / 60:.1f} minutes at 16 kHz, in memory"
    )


def mfcc() -> Case:
    copies, frontend = 4, FrontEnd(deltas=0, normalization="none", floor=float(np.finfo(np.float32).eps))
    options = knf.MfccOptions()
    options.use_energy, options.mel_opts.num_bins = False, frontend.bands
    options.frame_opts.dither, options.frame_opts.snip_edges, options.frame_opts.window_type = (
        0,
        False,
        "hamming",
    )

    def kaldi(samples: np.ndarray) -> np.ndarray:
        computer = knf.OnlineMfcc(options)
        computer.accept_waveform(RATE, (FULL_SCALE * samples).tolist())
        computer.input_finished()
        return np.array([computer.get_frame(t) for t in range(computer.num_frames_ready)])

    def same(ours: list[np.ndarray], theirs: list[np.ndarray]) -> bool:
        # Bands some 100 dB below a frame's strongest are float32 noise on both sides.
        return np.quantile(np.abs(np.concatenate(ours) - np.concatenate(theirs)), 0.999) < 0.02

    peer = Peer(lambda: [kaldi(u.audio.samples) for u in _unseen(copies)], same)
    return Case(
        "mfcc",
        lambda: list(jaxmsp.extract_features(_unseen(copies), frontend).values()),
        {"kaldi-native-fbank": peer},
        _size(_unseen(copies)),
    )


def align() -> Case:
    """pocketsphinx's own English model is far larger than ours, which is trained on these few minutes."""
    lexicon = _demo()[1]
    model, _ = jaxmsp.hmm.train(_unseen(), lexicon)
    decoder = Decoder(samprate=RATE, lm=None, dict=os.devnull, bestpath=False, loglevel="FATAL")
    for word, (phones, *_) in lexicon.items():
        decoder.add_word(word, " ".join(phones).upper().replace("AX", "AH"))

    def decode(audio: bytes) -> None:
        decoder.start_utt()
        decoder.process_raw(audio, full_utt=True)
        decoder.end_utt()

    def sphinx(utterance: jaxmsp.Utterance) -> list[float]:
        # It finds the words in one pass, and their phones in a second.
        audio = (
            (FULL_SCALE * utterance.audio.samples)
            .clip(-FULL_SCALE, FULL_SCALE - 1)
            .astype(np.int16)
            .tobytes()
        )
        decoder.set_align_text(" ".join(lexicon.spell(utterance.transcript)))
        decode(audio)
        decoder.set_alignment()
        decode(audio)
        return [
            phone.start / 100 for word in decoder.get_alignment() if word.name in lexicon for phone in word
        ]

    def ours() -> list[list[float]]:
        return [
            [phone.start for phone in found.spoken] for found in jaxmsp.hmm.align(model, _unseen()).values()
        ]

    def same(a: list[list[float]], b: list[list[float]]) -> bool:
        """Two models cannot match exactly: the same phones, with 90% of their onsets within 50 ms."""
        return (
            list(map(len, a)) == list(map(len, b))
            and np.quantile(np.abs(np.concatenate(a) - np.concatenate(b)), 0.9) <= 0.05
        )

    return Case(
        "align", ours, {"pocketsphinx": Peer(lambda: [sphinx(u) for u in _unseen()], same)}, _size(_unseen())
    )


CASES = [mfcc, align]
