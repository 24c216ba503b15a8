# 3GPP TR 38.901 drops with path loss. Needs the sionna extra.
# Use it with power_dbm, noise_dbm and eps_mode=relative.
name: sionna
scenario: umi # or uma
carrier_ghz: 3.5
