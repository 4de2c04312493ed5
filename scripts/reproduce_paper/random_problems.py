"""Section 6.1: the alternating scheme on random matrices, and the truncated SVD under noise."""

import numpy as np
from report import Report
from scipy.optimize import linear_sum_assignment

import rmep_large as rl

# Settings of gallery.random: m and n of the first equation, and how much larger the second is.
SIZES, QUICK_SIZES = [(200, 190, 0), (500, 490, 100)], [(20, 16, 0), (30, 26, 6)]
# The paper does not give its start.
START = (1, 1)

# The paper's Table 1: for each σ, the largest, smallest and mean relative error of λ, then those of μ.
PAPER_NOISE = {
    0: (6.1305e-15, 6.9792e-17, 8.3825e-16, 5.8208e-15, 6.7847e-17, 8.2996e-16),
    0.01: (3.3756e-3, 3.2333e-5, 4.1698e-4, 3.0145e-3, 3.3620e-5, 4.0289e-4),
    0.05: (1.5615e-2, 1.6763e-4, 2.0001e-3, 1.4758e-2, 1.6793e-4, 1.9726e-3),
    0.1: (3.3347e-2, 3.4663e-4, 4.1423e-3, 3.1139e-2, 3.2430e-4, 4.0505e-3),
    0.2: (6.2087e-2, 6.6219e-4, 8.0285e-3, 5.9885e-2, 6.7175e-4, 7.9401e-3),
    0.4: (1.1555e-1, 1.3373e-3, 1.5545e-2, 1.1571e-1, 1.3120e-3, 1.5579e-2),
    0.6: (1.6234e-1, 1.9843e-3, 2.2794e-2, 1.6049e-1, 1.9446e-3, 2.2646e-2),
}
TRIALS, QUICK_TRIALS = 1000, 10


def alternation(report: Report) -> None:
    figure, axes = report.panels(3, 2)
    rows, falls = [], True
    for column, (m, n, step) in zip(axes.T, QUICK_SIZES if report.quick else SIZES, strict=True):
        problem = rl.gallery.random(m, n, step=step)
        plain = plain_alternation(problem)
        finished = rl.alternate(problem, plain.value)
        record, sizes = plain.history, ", ".join(f"{rows} × {columns}" for rows, columns in problem.shapes)
        for ax, quantity in zip(column, ("theta", "residual", "kkt"), strict=True):
            rl.plots.history(plain, ax, quantities=[quantity]).set_title(sizes)
        falls &= bool((np.diff(record.theta) <= 0).all() and record.kkt[-1] < record.kkt[0])
        numbers = f"{record.theta[-1]:.6f}", f"{record.kkt[-1]:.1e}", f"{finished.theta:.6f}", f"{finished.kkt:.1e}"
        rows.append([sizes, str(len(record.theta)), *numbers, str(finished.info.iterations)])
    header = ["Sizes", "Steps to the paper's stop", "θ", "KKT", "θ at the minimum", "KKT", "Further Newton steps"]
    report.table(header, rows)
    report.check(falls, "θ never rises, and the KKT residual falls")
    report.figure(figure, "figure-1-convergence")


def plain_alternation(problem):
    """Algorithm 4.1 as the paper stops it: when |Δθ| ≤ (θ + 1) · 1e-6, or after 1000 steps."""
    try:
        return rl.alternate(problem, START, accelerate=False, stop="paper", tol=1e-6, maxiter=1000)
    except rl.ConvergenceError as error:
        return error.result


def noise(report: Report) -> None:
    trials = QUICK_TRIALS if report.quick else TRIALS
    errors = np.array([one_trial(seed) for seed in range(trials)])  # trial × σ × tuple × parameter
    averages = np.stack([errors.max(2), errors.min(2), errors.mean(2)], axis=-1).mean(0)
    report.say(f"Table 1: relative errors of the 25 tuples, averaged over {trials} problems.")
    for s, name in enumerate("λμ"):
        rows = []
        for (sigma, printed), ours in zip(PAPER_NOISE.items(), averages[:, s], strict=True):
            pairs = zip(ours, printed[3 * s : 3 * s + 3], strict=True)
            rows.append([f"{sigma:g}", *(f"{value:.1e}" for pair in pairs for value in pair)])
        report.table(["σ", f"Largest, {name}", "Paper", f"Smallest, {name}", "Paper", f"Mean, {name}", "Paper"], rows)
    means = averages[:, :, 2].mean(1)
    report.say(f"At σ = 0.01 the mean error of λ is {averages[1, 0, 2] / PAPER_NOISE[0.01][2]:.0f} times the paper's.")
    report.check(means[0] < 1e-13, "without noise the tuples are exact to rounding")
    report.check(
        3 < means[2] / means[1] < 7, "five times the noise gives about five times the error, while it is small"
    )
    noise_figure(report)


def one_trial(seed: int):
    """|λ − λ̃| / (|λ| + |λ̃|) at each σ, under the pairing of tuples that makes their sum least."""
    reference = rl.eig(rl.gallery.noisy(seed=seed).noiseless).values[:, None]
    errors = []
    for sigma in PAPER_NOISE:
        found = rl.eig(rl.gallery.noisy(sigma=sigma, seed=seed)).values
        relative = np.abs(reference - found) / (np.abs(reference) + np.abs(found))
        errors.append(relative[linear_sum_assignment(relative.sum(2))])
    return errors


def noise_figure(report: Report) -> None:
    figure, axes = report.panels(2, 2)
    reference = rl.eig(rl.gallery.noisy().noiseless).values
    reach = 1.2 * np.abs(reference.view(float)).max()
    for ax, sigma in zip(axes.flat, (0, 0.2, 0.4, 0.6), strict=True):
        found = rl.eig(rl.gallery.noisy(sigma=sigma)).values
        for exact, near, name, colour in zip(reference.T, found.T, "λμ", ("C0", "C3"), strict=True):
            ax.plot(exact.real, exact.imag, "o", color=colour, fillstyle="none", label=f"{name}, reference")
            ax.plot(near.real, near.imag, "+", color=colour, label=f"{name}, computed")
        ax.set(title=f"σ = {sigma}", xlabel="Re", ylabel="Im", xlim=(-reach, reach), ylim=(-reach, reach))
    axes[0, 0].legend(fontsize="small")
    report.figure(figure, "figure-2-noise")
