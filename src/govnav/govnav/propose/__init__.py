"""Candidate motions, and the speeds that they keep to. Nothing here is trusted."""
