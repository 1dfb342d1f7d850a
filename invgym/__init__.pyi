# The public names. lazy_loader reads this file, and imports each name on its first use.

from .core.solution import solve as solve
from .environments.parallel import make_parallel as make_parallel
from .environments.text import make_text as make_text
from .models.continuous.semi_markov.solver import visible_stages as visible_stages
from .models.finite.scenario import FiniteModel as FiniteModel
from .models.finite.scenario import register as register
from .planning.advice import advise as advise
from .planning.backtesting import backtest as backtest
from .planning.fitting import fit as fit
from .runtime.errors import InputError as InputError
from .runtime.errors import SolverError as SolverError
from .scenarios.loading import env_id as env_id
from .scenarios.loading import load_scenario as load_scenario
from .scenarios.loading import scenario_names as scenario_names
from .scoring.baselines import baseline as baseline
from .scoring.baselines import baseline_names as baseline_names
from .scoring.collecting import collect as collect
from .scoring.evaluation import evaluate as evaluate
from .scoring.explaining.analysis import explain as explain
from .scoring.explaining.explanation import Explanation as Explanation
from .scoring.families import plot_gaps as plot_gaps
from .scoring.learning import evaluate_learner as evaluate_learner
from .scoring.learning_score import LearningScore as LearningScore
from .scoring.logged_data import LoggedData as LoggedData
from .scoring.logged_data import load_data as load_data
from .scoring.score import Score as Score
from .scoring.true_values import true_values as true_values
from .sweeps.table import load_sweep as load_sweep
from .training.api import train as train
from .training.callbacks import ShiftedRewards as ShiftedRewards
from .training.callbacks import TwinBaseline as TwinBaseline
from .training.differentiable import differentiable as differentiable
from .training.learning_curve import GapCallback as GapCallback
from .training.ordered_policy import LogisticPolicy as LogisticPolicy
from .training.runs import load_agent as load_agent
from .training.vec_env import make_sb3 as make_sb3

__version__: str
