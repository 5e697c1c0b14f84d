import html
import json
import os
import re
import shutil
import subprocess

import pytest

from jaxmsp.report import analysis_sections

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync "
    "--disable-component-update --mute-audio --autoplay-policy=no-user-gesture-required --window-size=800,900"
)
# Drags across the box of the second phone, and reports what the page then holds.
PROBE = """<script>
const problems = [];
addEventListener("error", (event) => problems.push(event.message || "a resource failed"), true);
addEventListener("securitypolicyviolation", (event) => problems.push(event.blockedURI));
addEventListener("load", () => {
  const audio = document.querySelector("audio"), timeline = document.querySelector(".timeline");
  const labels = [...timeline.parentElement.querySelectorAll("text")];
  const box = labels.find((label) => label.textContent === '"').getBoundingClientRect();
  const drag = (type, clientX) => timeline.dispatchEvent(new PointerEvent(type, { clientX, bubbles: true }));
  drag("pointerdown", box.left + box.width / 2);
  drag("pointerup", box.right + 200);
  document.body.textContent = "SEEN" + JSON.stringify({
    problems,
    labels: labels.map((label) => label.textContent),
    text: document.body.innerText,
    duration: audio.duration,
    time: audio.currentTime,
    playing: !audio.paused,
    overflow: document.documentElement.scrollWidth - document.documentElement.clientWidth,
  }) + "SEEN";
});
</script>"""


@pytest.mark.skipif(not CHROMIUM, reason="Chromium is not on PATH")
def test_a_browser_shows_the_words_and_plays_from_the_phone_under_the_pointer(
    page, analysed, awkward, tmp_path
):
    path = page(analysis_sections(*analysed(awkward))).path
    path.write_text(path.read_text(encoding="utf-8").replace("</head>", PROBE + "</head>"), encoding="utf-8")
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [CHROMIUM, *FLAGS.split(), *as_root, f"--user-data-dir={tmp_path / 'profile'}", "--dump-dom"]
    done = subprocess.run([*command, path.as_uri()], capture_output=True, check=True, timeout=120)
    seen = json.loads(html.unescape(re.search("<body>SEEN(.*)SEEN", done.stdout.decode(), re.DOTALL)[1]))
    assert seen["problems"] == []
    assert set(awkward) <= set(seen["labels"])
    assert " ".join(awkward) in seen["text"]
    assert seen["overflow"] == 0
    # The excerpt runs from 0.05 to 1.85 s, and the middle of the phone is at 0.425 s.
    assert seen["duration"] == pytest.approx(1.8, abs=0.001)
    assert seen["time"] == pytest.approx(0.375, abs=0.01)
    assert seen["playing"]
