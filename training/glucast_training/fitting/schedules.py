"""Optimisers whose rate follows the length of the run."""

import keras


def cosine_adamw(peak_rate: float, total_steps: int, weight_decay: float) -> keras.Optimizer:
    """Warms up over a twentieth of the run, then falls along a cosine to almost nothing."""
    warmup_steps = total_steps // 20
    rate = keras.optimizers.schedules.CosineDecay(
        0.0, total_steps - warmup_steps, 0.01, warmup_target=peak_rate, warmup_steps=warmup_steps
    )
    optimizer = keras.optimizers.AdamW(rate, weight_decay, beta_2=0.99)
    optimizer.exclude_from_weight_decay(var_names=["bias"])
    return optimizer
