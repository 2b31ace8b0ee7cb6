"""From what senders offer to what is known of a patient's glucose now.

`intake` decides which readings are usable, `held` merges them with those already stored, and
`sources` tells sensors apart and finds the newest reading of each.
"""
