"""The subspace method: a small basis for each equation, so that memory grows with Σ n_i and not with N.

With K_i a left inverse of T_i(σ) and G_is = K_i B_is, equation i reads x = Σ_s (λ_s − σ_s) G_is x. ``basis`` does the
work on long vectors; everything else works on their coordinates.
"""
