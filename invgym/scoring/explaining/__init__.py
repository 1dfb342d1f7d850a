"""Where a gap comes from: a sample of an agent's steps, the situations in which it loses, a picture."""
