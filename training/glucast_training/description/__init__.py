"""What a data set holds: its intervals, gaps, glucose and autocorrelation."""
