"""The alarm rules, the state that they work on, and their replay and scoring on a record."""
