"""A resumable search over a recipe's options."""
