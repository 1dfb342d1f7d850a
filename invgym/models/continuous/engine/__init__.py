"""What the models of one item share: the world, its demand, the events of a step, and the cost tables."""
