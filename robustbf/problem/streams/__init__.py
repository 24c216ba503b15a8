"""Who sends and decodes what, and how the rates of the decodings make a user's rate."""
