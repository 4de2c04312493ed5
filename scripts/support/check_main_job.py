"""Checks the output of ``rmep eigs gallery:mathieu --count 8 --target any,0 --json``, read from standard input.

Usage: check_main_job.py BACKEND RANKS. Needs only the standard library.
"""

import json
import sys

# The elliptic membrane with semi-axes 4 and 1, computed by MultiParEig 2.8 with Chebyshev collocation.
MEMBRANE = [
    (-53.9988320588, 46.8958916198),
    (-21.2150373806, 62.6955198379),
    (18.5735308865, 81.8693254831),
    (65.8262565312, 104.6376795417),
    (120.9104432653, 131.1763031505),
    (184.1160266772, 161.6233441903),
    (-257.4277303428, 166.8257209905),
    (-200.0264134134, 194.3675104324),
]
# Relative; well above the digits quoted, and far below the distance between tuples.
TOLERANCE = 1e-8


def faults(answer, backend, ranks):
    if (answer["backend"], answer["ranks"]) != (backend, ranks):
        yield f"it ran on {answer['backend']} with {answer['ranks']} ranks, not on {backend} with {ranks}"
    if len(answer["values"]) != len(MEMBRANE):
        yield f"it gave {len(answer['values'])} tuples, not {len(MEMBRANE)}"
    for found, wanted in zip(answer["values"], MEMBRANE, strict=False):
        if any(z is None or abs(complex(*z) - w) > TOLERANCE * abs(w) for z, w in zip(found, wanted, strict=True)):
            yield f"it gave {found} for {wanted}"


if __name__ == "__main__":
    backend, ranks = sys.argv[1], int(sys.argv[2])
    output = sys.stdin.read()
    found = list(faults(json.loads(output), backend, ranks)) if output.strip() else ["it printed nothing"]
    if found:
        sys.exit("The main job is wrong: " + "; ".join(found))
    print(f"The main job gave the membrane's {len(MEMBRANE)} tuples: back end {backend}, ranks {ranks}.")
