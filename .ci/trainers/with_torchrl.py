"""TorchRL's PPO, on `GymEnv` and on the native vector environment."""

import gymnasium as gym
import torch
from checks import DISCRETE, ID, QUICK, Batched, require_learned, require_refused
from tensordict.nn import TensorDictModule
from torchrl.envs import EnvBase, GymEnv, GymWrapper
from torchrl.envs.utils import check_env_specs
from torchrl.modules import MLP, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import invgym

plain = gym.make(ID, **DISCRETE)


def train(env: EnvBase, steps: int) -> Batched:
    """Thirty updates, each after this many steps of every copy."""
    env.set_seed(0)
    size, levels = plain.observation_space.shape[0], int(plain.action_space.n)
    network = MLP(size, levels, num_cells=[64, 64])
    actor = ProbabilisticActor(
        TensorDictModule(network, ["observation"], ["logits"]),
        in_keys=["logits"],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
    )
    critic = ValueOperator(MLP(size, 1, num_cells=[64, 64]))
    advantage = GAE(gamma=0.5, lmbda=0.5, value_network=critic, average_gae=True)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    optimizer = torch.optim.Adam(loss.parameters(), 3e-3)
    for _ in range(30):
        with torch.no_grad():
            rollout = advantage(env.rollout(steps, actor, break_when_any_done=False)).reshape(-1)
        for _ in range(8):
            losses = loss(rollout)
            optimizer.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimizer.step()
    return Batched(lambda observations: network(torch.as_tensor(observations)).argmax(-1).numpy())


torch.manual_seed(0)
for env_id in sorted({invgym.env_id(name) for name in invgym.scenario_names()}):
    check_env_specs(GymEnv(env_id))
    for mode in ("SameStep", "Disabled"):
        envs = GymWrapper(gym.make_vec(env_id, 3, autoreset_mode=mode, max_episode_steps=4))
        ends = envs.rollout(9, break_when_any_done=False)["next", "done"]
        assert ends[1].flatten().tolist() == [False, False, False, True] * 2 + [False]

single = GymEnv(ID, categorical_action_encoding=True, **DISCRETE, **QUICK)
require_learned("TorchRL, GymEnv", train(single, 200), plain)

envs = gym.make_vec(ID, 32, autoreset_mode="Disabled", max_episode_steps=50, **DISCRETE, **QUICK)
vector = GymWrapper(envs, categorical_action_encoding=True)
agent = train(vector, 64)
require_learned("TorchRL, the vector environment", agent, plain)
require_refused(agent, single)
require_refused(agent, vector)
