"""The world and its demand as a Markovian arrival process, and the law of the demand in a lead time."""
