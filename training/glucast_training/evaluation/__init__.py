"""Scores bundles beside baselines, by the protocol of docs/evaluation.md."""
