"""Seeded requests to ``rl.eigs``, judged by oracles that share no code with it. Only ``trial.py`` calls it."""
