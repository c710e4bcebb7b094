"""Redraw figures 1 to 3 of Kemper and Rostam-Afschar (2025), and print their rejection rates.

python examples/replicate_paper.py --out docs/images   # full size; about 3 minutes
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy import stats

import pandas_bols


def greedy(means, sd, batches, size):
    shape = {"batches": batches, "batch_size": size}
    return {"means": means, "sd": sd, "policy": "greedy", "floor": 0, **shape}


def thompson(means, batches, size):
    return {"means": means, "outcome": "binary", "batches": batches, "batch_size": size}


METHODS = {
    "ols": ("OLS", "#D55E00", "s"),
    "bols_homoskedastic": ("homoskedastic BOLS", "#009E73", "^"),
    "bols": ("robust BOLS", "#0072B2", "o"),
}
FIGURE_1 = {
    "1a: greedy, sd 1 and 1": greedy([1, 1], 1, 25, 500),
    "1b: Thompson, 0.5 and 0.5": thompson([0.5, 0.5], 25, 500),
    "1c: greedy, sd 4 and 1": greedy([1, 1], [4, 1], 25, 500),
    "1d: Thompson, 0.7 and 0.4": thompson([0.7, 0.4], 25, 500),
}
SHAPES = [(batches, size) for batches in (10, 50, 100) for size in (10, 50, 100)]


def true_statistics(design, repetitions, variance, rng):
    """Each method's statistic for the true difference, which should be standard normal."""
    c = design["means"][1] - design["means"][0]
    runs = pandas_bols.monte_carlo(
        **design, repetitions=repetitions, c=c, variance=variance, rng=rng
    )
    return {method: runs.loc[runs["method"] == method, "statistic"].dropna() for method in METHODS}


def rejected(z):
    return 100 * np.mean(np.abs(z) > stats.norm.ppf(0.975))


def figure_1(repetitions, variance, rng):
    figure, axes = plt.subplots(2, 2, figsize=(9, 6), sharex=True, layout="constrained")
    edges = np.linspace(-4.5, 4.5, 61)
    middles = (edges[1:] + edges[:-1]) / 2
    for ax, (title, design) in zip(axes.flat, FIGURE_1.items(), strict=True):
        found = true_statistics(design, repetitions, variance, rng)
        for method, (name, colour, _) in METHODS.items():
            density = np.histogram(found[method], edges)[0] / len(found[method]) / np.diff(edges)
            ax.plot(middles, density, color=colour, label=name)
            distance = stats.kstest(found[method], "norm").statistic
            print(f"{title}, {name}: {rejected(found[method]):.1f}%, KS distance {distance:.3f}")
        ax.plot(middles, stats.norm.pdf(middles), "k:", label="standard normal")
        ax.set(title=title, ylabel="density")
    figure.supxlabel("test statistic", size="medium")
    return figure


def rate_figure(panels, repetitions, variance, rng):
    figure, axes = plt.subplots(1, 3, figsize=(10, 4), sharey=True, layout="constrained")
    for ax, (title, design) in zip(axes, panels.items(), strict=True):
        found = [true_statistics(design(*shape), repetitions, variance, rng) for shape in SHAPES]
        for method, (name, colour, marker) in METHODS.items():
            rates = [rejected(statistics[method]) for statistics in found]
            ax.plot(rates, marker, color=colour, label=name)
            print(f"{title}, {name}: {min(rates):.1f} to {max(rates):.1f}%")
        print(f"{title}, no statistic at 10 x 10: {1 - len(found[0]['bols']) / repetitions:.1%}")
        ax.axhline(5, color="k", linestyle=":", label="5%")
        ax.set_xticks(range(len(SHAPES)), [f"{b} x {n}" for b, n in SHAPES], rotation=90)
        ax.set(title=title, xlabel="batches x rows")
    axes[0].set(ylabel="percent rejecting the true difference", ylim=(0, None))
    return figure


def main(out, scale, variance):
    rng, small = np.random.default_rng(2025), int(10_000 * scale)
    two = {
        f"2{panel}: greedy, gap {gap}": lambda *shape, gap=gap: greedy([1 + gap, 1], [2, 1], *shape)
        for panel, gap in zip("abc", (0, 1, 2), strict=True)
    }
    three = {
        f"3{panel}: Thompson, {p} and 0.5": lambda *shape, p=p: thompson([p, 0.5], *shape)
        for panel, p in zip("abc", (0.5, 0.6, 0.7), strict=True)
    }
    figures = [figure_1(10 * small, variance, rng)]
    figures += [rate_figure(panels, small, variance, rng) for panels in (two, three)]
    out.mkdir(parents=True, exist_ok=True)
    for number, figure in enumerate(figures, start=1):
        figure.legend(
            *figure.axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=4
        )
        figure.savefig(out / f"paper_figure_{number}.png", dpi=90)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figures"), help="folder for the pictures")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the repetitions")
    parser.add_argument("--variance", default="pooled", help="for robust BOLS")
    main(**vars(parser.parse_args()))
