"""The search of `certify`: conic solves that refute levels, or boxes, of the rates."""
