"""All that `robustbf` exports. The package imports this file when a name is first used."""

from torch.serialization import add_safe_globals

from robustbf.bounds.certificate import Certificate, certify
from robustbf.channels.cell_free import cell_free
from robustbf.channels.cellular import cellular
from robustbf.channels.drop import Drop
from robustbf.channels.rayleigh import rayleigh
from robustbf.class_paths import former_names
from robustbf.driver import solve
from robustbf.engine.solution import Interrupted, Progress, Solution, Status
from robustbf.errors import InputError
from robustbf.files.beams import read_beams
from robustbf.files.channels import read_channels
from robustbf.files.runs import Run, load_run
from robustbf.problem import Problem
from robustbf.scoring.exact import WorstCase, nominal_wsr, worst_case
from robustbf.scoring.gaussian import Simulation, outage_radius, simulate
from robustbf.solvers.registry import SOLVERS
from robustbf.tuning import Tuned, tune_radius

# For `torch.load`, a caller's `safe_globals([Solution])` allows only the name that it has today.
add_safe_globals([*former_names(globals())])
