"""What solvers and settings are called in figures and tables."""

from typing import Any

ACRONYMS = ("blrbf", "bladrbf", "sdp", "sdr", "wmmse", "rzf", "zf", "mrt")
SOLVERS = {
    **{name: name.upper() for name in ACRONYMS},
    "blrbf_paper": "BLRBF as printed",
    "wmmse_aware": "WMMSE, variance known",
    "nominal": "Nominal design",
    "sum_rate": "Sum-rate design",
    "local_mmse": "Local MMSE",
    "bernstein": "Bernstein",
    "sphere": "Sphere bounding",
    "ascent": "Ascent",
    "search": "Search",
    "file": "Given beams",
}
# No key of a config: a setting that keeps apart the runs of a method that has changed since.
EARLIER = "solver.earlier_method"
ANTENNAS_EACH = "system.antennas_per_access_point"  # no key either: N / L
LEVEL = "level"  # nor this: what a point is that a figure draws as a level line
# For each key: its axis, and one value of it in a legend.
KEYS = {
    "snr_db": ("SNR (dB)", "SNR = {} dB"),
    "eps": ("Error radius ε", "ε = {}"),
    "power": ("Power per BS (linear)", "power = {}"),
    "power_dbm": ("Power per BS (dBm)", "power = {} dBm"),
    "mean_power": ("Mean power per BS (linear)", "mean power = {}"),
    "mean_power_dbm": ("Mean power per BS (dBm)", "mean power = {} dBm"),
    "noise": ("Noise power (linear)", "noise = {}"),
    "noise_dbm": ("Noise power (dBm)", "noise = {} dBm"),
    "system.cells": ("Cells M", "M = {}"),
    "system.access_points": ("Access points L", "L = {}"),
    ANTENNAS_EACH: ("Antennas per access point n", "n = {}"),
    "cluster": ("Access points that serve a user", "clusters of {}"),
    "system.users": ("Users per cell K", "K = {}"),
    "system.antennas": ("Antennas per BS N", "N = {}"),
    "system.receive_antennas": ("Antennas per user R", "R = {}"),
    "system.streams": ("Streams per user D", "D = {}"),
    "system.elements": ("Reflecting elements E", "E = {}"),
    "channel.surfaces": ("Surfaces", "{} surface(s)"),
    "channel.blocked": ("Direct path", "{} direct path"),
    "channel.rician_factor": ("Rician factor (linear)", "Rician factor {}"),
    "channel.distance": ("Distance to each BS (m)", "BS at {} m"),
    "channel.surface_distance": ("Distance to each surface (m)", "surface at {} m"),
    "channel.radius": ("Radius of the users' disc (m)", "users within {} m"),
    LEVEL: ("", "{}"),
    "rf_chains": ("RF chains per BS", "{} RF chains"),
    "phase_bits": ("Bits per phase", "{}-bit resolution"),
    "cascaded_eps": ("Error radius of the cascaded channel", "cascaded ε = {}"),
    "cascaded_variance": ("Error variance of the cascaded channel", "cascaded variance {}"),
    "objective": ("objective", "{}"),
    "min_rate": ("Guaranteed rate of each user (bit/s/Hz)", "rate ≥ {}"),
    "min_sinr_db": ("SINR target (dB)", "SINR ≥ {} dB"),
    "sensing_deg": ("Angle of the radar target (degrees)", "targets at {}°"),
    "min_gain": ("Least gain toward each radar target (linear)", "gain ≥ {}"),
    "min_gain_dbm": ("Least gain toward each radar target (dBm)", "gain ≥ {} dBm"),
    "sensing_streams": ("Sensing streams per BS S", "S = {}"),
    "constraints": ("Constraints", "constraints {}"),
    "channel.gain_db": ("Channel gain at each antenna (dB)", "channel gain {} dB"),
    "antenna_power": ("Power per antenna (linear)", "antenna limit {}"),
    "antenna_power_dbm": ("Power per antenna (dBm)", "antenna limit {} dBm"),
    "circuit_power": ("Circuit power per BS (linear)", "circuit power = {}"),
    "circuit_power_dbm": ("Circuit power per BS (dBm)", "circuit power = {} dBm"),
    "amplifier_efficiency": ("Amplifier efficiency η", "η = {}"),
    "error_variance": ("Error variance", "variance {}"),
    "error_exponent": ("Error exponent", "error exponent {}"),
    "rate": ("Solved for", "for {} rates"),
    "outage": ("Outage probability", "outage {}"),
    "channel.carrier_ghz": ("Carrier frequency (GHz)", "{} GHz"),
    "channel.pilots": ("Pilots", "{} pilots"),
    "channel.pilot_power": ("Pilot power (W)", "pilots of {} W"),
    "channel.power": ("Power per BS (W)", "power = {} W"),
    "rate_splitting": ("Rate splitting", "{} rate splitting"),
    "eps_mode": ("eps_mode", "{} ε"),
    EARLIER: ("earlier method", "earlier method"),
}
CHOSEN_EPS = {"outage": "ε from the outage", "tuned": "tuned ε"}  # its column holds these modes
# What a key means where it is not set, beside points that set it: in a table, and in a legend.
UNSET = {
    "rf_chains": ("digital", "fully digital"),
    "phase_bits": ("continuous", "continuous phases"),
    "channel.blocked": ("yes", "with a direct path"),
    "constraints": ("none", "no constraints"),
    "min_gain": ("none", "no floor"),
    "min_gain_dbm": ("none", "no floor"),
}
# For the setting that asks for each design: the variables that baselines keep.
KEPT = {
    "system.elements": "random phases",
    "rf_chains": "phases of its beams",
    "own": "first variables",
}
UPPER = "WSR at the worst errors found"


def text(value: Any) -> str:
    """A setting. A number is short, unless that would make it another number."""
    if not isinstance(value, float):
        return str(value)
    return f"{value:g}" if float(f"{value:g}") == value else f"{value:.10g}"


def solver_name(solver: str) -> str:
    return SOLVERS.get(solver, solver)


def start_name(start: Any) -> str:
    names = {"None": "our start", "mrt": "MRT start (literature)", "random": "random start"}
    return names.get(str(start), f"start={start}")


def axis_name(key: str, access_points: bool = False) -> str:
    """With `access_points`, a budget is that of each of them."""
    name = KEYS[key][0] if key in KEYS else key.removeprefix("solver.")
    is_budget = access_points and name.startswith(("Power per BS", "Mean power per BS"))
    return name.replace("BS", "access point") if is_budget else name


def value_text(key: str, value: Any) -> str:
    """A setting's value in a legend or a paper's table."""
    if key == "rate":
        return str(value).replace("_", "-")
    if key == "channel.blocked":
        return "no" if value else "yes"
    return ("with" if value else "without") if key == "rate_splitting" else text(value)


def words(settings: dict[str, Any]) -> str:
    """Such as "N = 4, ε = 0.1"."""
    shown = {key: value_text(key, value) for key, value in settings.items() if value is not None}
    said = {
        key: KEYS[key][1].format(value) if key in KEYS else f"{axis_name(key)}={value}"
        for key, value in shown.items()
    }
    if shown.get("cluster") == "pilots":
        said["cluster"] = "clusters by pilots"
    if "eps" in said:  # one phrase gives the radius and its mode
        said.pop("eps_mode", None)
        relative = " (relative)" * (shown.get("eps_mode") == "relative")
        said["eps"] = CHOSEN_EPS.get(shown["eps"], said["eps"] + relative)
    return ", ".join(said.values())


def listed(*parts: str) -> str:
    return ", ".join(filter(None, parts))


def capital(phrase: str) -> str:
    return phrase[:1].upper() + phrase[1:]


def percentile(outage: float) -> str:
    return f"{100 * outage:g}% quantile"
