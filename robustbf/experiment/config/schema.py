"""The typed config: each key with its default and its line of `--help`. It imports no torch."""

from dataclasses import dataclass, field
from typing import Any

from omegaconf import MISSING

from robustbf.base.defaults import DRAWS, GAP, MEMORY_MB, OUTAGE, TIME_LIMIT, WORST_CASE
from robustbf.base.refusals import MAX_ENTRIES

GROUPS = ("system", "channel", "solver", "logger")
CHOSEN_MODES = ("outage", "tuned")  # the radius follows from the variance
EPS_MODES = ("absolute", "relative", *CHOSEN_MODES)
DEFAULT_BATCH = 32
# A number, a list or a file. Its type is kept as typed, since a sweep's folder names rest on it.
Values = Any


def key(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass
class System:
    cells: int = MISSING
    users: int = MISSING  # in each cell
    antennas: int = MISSING  # at each BS, over all its access points
    receive_antennas: int = 1  # of each user
    streams: int | None = None  # of each user; None: as many as the antennas allow
    access_points: int | None = None  # of each BS; they share its antennas equally
    elements: int | None = None  # of all reflecting surfaces together


@dataclass
class Loggers:
    progress: bool = MISSING
    tensorboard: bool = MISSING


@dataclass
class Rayleigh:
    name: str = "rayleigh"


@dataclass
class LineOfSight:
    name: str = "line_of_sight"
    user_deg: Any = None
    gain_db: float = 0


@dataclass
class Sionna:
    name: str = "sionna"
    scenario: str = MISSING
    carrier_ghz: float = MISSING


@dataclass
class InWatts:
    """Channels with path loss, and their own budget and noise. The defaults are in `configs/`."""

    name: str = MISSING
    noise_dbm: float = MISSING


@dataclass
class SurfaceScenario(InWatts):
    surfaces: int = MISSING
    distance: float = MISSING
    surface_distance: float = MISSING
    radius: float = MISSING
    rician_factor: float = MISSING
    blocked: bool = MISSING
    power: float = MISSING


@dataclass
class OwnScenario:
    """A user's function. Any other key under `channel` is one of its `settings`."""

    name: str
    code: str
    settings: dict[str, Any]


@dataclass
class Scenario(InWatts):
    """The keywords that `cellular` and `cell_free` share."""

    gain_at_1m_db: float = MISSING
    path_loss_exponent: float = MISSING
    shadowing_db: float = MISSING
    angular_spread_deg: float = MISSING
    pilot_power: float = MISSING
    fixed_positions: bool = MISSING


@dataclass
class Cellular(Scenario):
    side: float = MISSING
    rows: int | None = MISSING
    min_distance: float = MISSING
    pilots: int | None = MISSING
    power: float | None = MISSING


@dataclass
class CellFree(Scenario):
    side: float | None = MISSING
    height: float = MISSING
    shadowing_distance: float = MISSING
    pilots: int = MISSING
    power: float = MISSING


@dataclass
class ArrayFile:
    """Channels or beams in a file."""

    name: str = "file"
    path: str | None = None
    key: str | None = None
    axes: Any = None
    conjugate: bool = False
    imag: str | None = None


@dataclass
class BeamFile(ArrayFile):
    variables_key: str | None = None
    variables_axes: Any = None


@dataclass
class ChannelFile(ArrayFile):
    values: str | None = None
    true_key: str | None = None
    true_imag: str | None = None
    gain_key: str | None = None
    gain_values: str = "power"
    gain_axes: Any = None
    cascaded_key: str | None = None
    cascaded_axes: Any = None
    to_surface_key: str | None = None
    to_surface_axes: Any = None
    to_surface_conjugate: bool | None = None
    from_surface_key: str | None = None
    from_surface_axes: Any = None
    blocked: bool = False


CHANNELS = {"rayleigh": Rayleigh, "sionna": Sionna, "file": ChannelFile}
CHANNELS |= {"cellular": Cellular, "cell_free": CellFree}
CHANNELS |= {"surface": SurfaceScenario, "own": OwnScenario, "line_of_sight": LineOfSight}


@dataclass
class JobConfig:
    rate: str = key(
        WORST_CASE, "each user's: worst_case; or under Gaussian errors, exactly: outage, mean"
    )
    eps: Values = key(0.1, "error radius: a number, a list or a file, for each link")
    eps_mode: str = key(
        "absolute", "relative to each link's norm; or from error_variance: outage, tuned"
    )
    objective: str = key(
        "wsr", "wsr, max_min, proportional, min_power, energy_efficiency, or my_file.py:utility"
    )
    min_rate: Values = key(0, "rate that each user must be guaranteed, in bit/s/Hz")
    min_sinr_db: Values = key(None, "the same target as an SINR in dB, in place of min_rate")
    weights: Values = key(1, "rate weights of the users")
    rate_splitting: bool = key(False, "each BS adds a common stream, which all its users decode")
    sensing_deg: Values = key(None, "angles of radar targets, from broadside; draws a beampattern")
    min_gain: Values = key(None, "toward each of those, in the units of power; or one for each")
    min_gain_dbm: Values = key(None, "the same in dBm")
    sensing_streams: int = key(0, "more beams of each BS, which carry no data")
    constraints: str | None = key(None, "my_file.py:rules, whose values must be at most 0")
    snr_db: Any = key(None, "power over noise, a number or a list; null is 0 to 30 in steps of 5")
    power: Values = key(None, "budget of each BS or access point, linear, in place of snr_db")
    noise: Values = key(None, "noise power of each user, linear; null is 1")
    power_dbm: Values = key(None, "the budget in dBm")
    noise_dbm: Values = key(None, "the noise in dBm")
    antenna_power: Values = key(None, "limit for each antenna, linear; equal splits each budget")
    antenna_power_dbm: Values = key(None, "the same in dBm")
    circuit_power: Values = key(None, "what each BS uses beside its beams, in the units of power")
    circuit_power_dbm: Values = key(None, "the same in dBm")
    amplifier_efficiency: Values = key(None, "of each BS, above 0 and at most 1; null is 1")
    cluster: int | str | None = key(
        None, "how many of its strongest access points serve a user, or pilots; null is all"
    )
    serving: Values = key(None, "or which do: 1 or 0 for each user and access point")
    error_shape: Values = key(None, "matrix S of N columns: errors are e S with |e| <= eps")
    error_variance: Values = key(None, "of Gaussian errors, per entry; adds Monte Carlo estimates")
    cascaded_eps: Values = key(None, "eps of a surface's channel; null is 0, or a relative eps")
    cascaded_variance: Values = key(None, "error_variance of a surface's channel")
    rf_chains: int | None = key(None, "of each BS, with analog phases; null is fully digital")
    phase_bits: int | None = key(None, "of a surface's or those phases; null is continuous")
    error_exponent: float = key(0, "the variance is error_variance * SNR^-error_exponent")
    outage: float = key(OUTAGE, "of each user; for eps_mode=tuned, of all users at once")
    draws: int = key(DRAWS, "of the errors, for each realization")
    certify: bool = key(False, "add a bound that no beams can beat")
    certify_gap: float = key(GAP, "the relative gap at which its search stops")
    certify_time_limit: float = key(TIME_LIMIT, "its seconds for each realization")
    batch: int | None = key(
        None, f"realizations; null is {DEFAULT_BATCH}, or all that a file holds"
    )
    seed: int = key(0, "fixes the channels")
    device: Any = key("cpu", "a torch device with float64")
    label: Any = key(None, "names this job's curve and rows")
    baseline: bool = key(
        True, "also run wmmse, and nominal for any objective but wsr; with floors, nominal"
    )
    save_mat: bool = key(False, "also write solution.mat")
    overwrite: bool = key(False, "replace a finished run")
    plot: str = key("rate", "a sweep's figure: rate, convergence or feasibility")
    plot_x: str | None = key(None, "the key on its x axis, or seconds; null is the key swept")
    plot_style: str | None = key(None, "ieee, or a .mplstyle file")
    memory_mb: float = key(MEMORY_MB, "working memory; a larger batch is solved in chunks")
    max_entries: int = key(MAX_ENTRIES, "channel entries over all SNRs (2 GiB); more are refused")
    system: System = MISSING
    channel: Any = MISSING  # one of `CHANNELS`, by its name
    solver: Any = MISSING  # a dict: its name, and settings that the solver's dataclass checks
    logger: Loggers = MISSING
