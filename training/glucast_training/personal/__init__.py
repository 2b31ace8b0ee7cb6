"""Models for one person, judged against the general model on their later data."""
