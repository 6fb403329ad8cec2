"""JPEG on Kodak, in pico-eval and in CompressAI's bench. Usage: against_compressai.py KODAK"""

import sys
import tempfile
from statistics import median

from timing import run_module

QUALITIES = "10,25,50,75"
ROUNDS = 3

theirs, ours, rerun = [], [], []
for _ in range(ROUNDS):
    bench = "compressai.utils.bench", "jpeg", sys.argv[1], "-q", QUALITIES, "-j", 2
    theirs.append(run_module(*bench, environment={"OMP_NUM_THREADS": "1"}).seconds)
    with tempfile.TemporaryDirectory() as out:
        work = f"--codec=jpeg:quality={QUALITIES}", "--metric=psnr", "--metric=ms-ssim"
        run = "picodec_eval", "run", sys.argv[1], *work, "--jobs=2", "--out", out
        ours.append(run_module(*run).seconds)
        rerun.append(run_module(*run).seconds)

print(f"CompressAI       {median(theirs):6.2f} s")
print(f"pico-eval        {median(ours):6.2f} s, {median(ours) / median(theirs):.0%} of that")
print(f"unchanged rerun  {median(rerun):6.2f} s")
