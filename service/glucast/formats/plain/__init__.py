"""Tables in no vendor's layout."""
