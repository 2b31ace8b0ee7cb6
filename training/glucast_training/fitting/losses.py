"""Losses that skip unknown (NaN) targets."""

from collections.abc import Callable

from keras import ops

from glucast_training.fitting.recipe import Tensor, Tensors

_SMALLEST_PROBABILITY = 1e-6


def mean_where_known(target: Tensor, penalty: Callable[[Tensor], Tensor]) -> Tensor:
    """`penalty` gets the target with NaN made 0, because a NaN spoils gradients even if masked."""
    unknown = ops.isnan(target)
    penalties = ops.where(unknown, 0.0, penalty(ops.where(unknown, 0.0, target)))
    return ops.sum(penalties) / ops.maximum(ops.sum(1 - ops.cast(unknown, "float32")), 1.0)


def gaussian_nll(target: Tensor, mean: Tensor, std: Tensor) -> Tensor:
    """The negative log likelihood, without its constant."""
    return mean_where_known(
        target, lambda known: ops.log(std) + ops.square((known - mean) / std) / 2
    )


def live_gaussian_nll(target: Tensor, mean: Tensor, std: Tensor, is_smoothed: Tensor) -> Tensor:
    """Smoothed values teach only the mean, so that the interval is wide enough for live ones.

    Each window counts as its `std` does: the plain likelihood neglects the uncertain moments,
    which is where most of the error lies.
    """
    std = ops.where(is_smoothed > 0, ops.stop_gradient(std), std)
    weight = ops.stop_gradient(std / ops.mean(std, axis=0))

    def penalty(known: Tensor) -> Tensor:
        plain = ops.log(std) + ops.square((known - mean) / std) / 2
        # Only the gradient is weighted, so that the losses of two epochs can be compared.
        return weight * plain + ops.stop_gradient((1 - weight) * plain)

    return mean_where_known(target, penalty)


def cross_entropy(target: Tensor, probability: Tensor) -> Tensor:
    # Added rather than clipped, so that a confident mistake still has a gradient.
    log_yes = ops.log(probability + _SMALLEST_PROBABILITY)
    log_no = ops.log(ops.relu(1 - probability) + _SMALLEST_PROBABILITY)
    return mean_where_known(target, lambda known: -known * log_yes - (1 - known) * log_no)


def forecast_and_risk_loss(targets: Tensors, outputs: Tensors) -> Tensor:
    """For the outputs of `heads`."""
    forecast = gaussian_nll(targets["mean"], outputs["mean"], outputs["std"])
    return forecast + cross_entropy(targets["low_risk"], outputs["low_risk"])
