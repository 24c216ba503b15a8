"""All that `robustbf` exports. The package imports this file when a name is first used."""

from torch.serialization import add_safe_globals

from robustbf.api.certificate import Certificate, certify
from robustbf.api.driver import solve
from robustbf.api.scores import WorstCase, nominal_wsr, score, worst_case
from robustbf.api.simulation import Simulation, outage_radius, simulate
from robustbf.api.solution import Interrupted, Progress, Solution
from robustbf.api.tuning import Tuned, tune_radius
from robustbf.base.class_paths import former_names
from robustbf.base.refusals import InputError
from robustbf.channels.cell_free import cell_free
from robustbf.channels.cellular import cellular
from robustbf.channels.drop import Drop
from robustbf.channels.rayleigh import rayleigh
from robustbf.channels.surface import SurfaceDrop, surface
from robustbf.files.beams import read_beams
from robustbf.files.channels import read_channels
from robustbf.files.runs import Run, load_run
from robustbf.optimise.status import Status
from robustbf.problem import Problem
from robustbf.problem.angles import steering, toward
from robustbf.solvers.registry import SOLVERS

# For `torch.load`, a caller's `safe_globals([Solution])` allows only the name that it has today.
add_safe_globals([*former_names(globals())])
