"""Pure logic on NumPy arrays: no I/O and no clock. Glucose is mg/dL; time is UTC epoch ms."""
