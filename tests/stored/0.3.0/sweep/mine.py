def train(env_id, scenario, seed, steps, order):
    return lambda observation: order + seed
