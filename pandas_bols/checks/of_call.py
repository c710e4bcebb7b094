"""Keywords that can be used, but are hardly what was meant."""

from pandas_bols.notes import Finding
from pandas_bols.options import Options


def high_alpha(options: Options) -> Finding | None:
    alpha = options.alpha
    if alpha <= 0.5:
        return None
    return Finding(
        f"alpha={alpha} is the error rate, so it gives {1 - alpha:.0%} intervals. "
        f"For {alpha:.0%} intervals use alpha={1 - alpha:g}."
    )


def unused_floor(options: Options) -> Finding | None:
    if options.floor is None or options.batch_weights == "efficient":
        return None
    return Finding(
        f"floor={options.floor:g} has no effect here. It is for batch_weights='efficient': add "
        "that, or leave the floor out."
    )
