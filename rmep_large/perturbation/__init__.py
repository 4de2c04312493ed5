"""One tuple of minimal perturbation: the paper's alternating scheme, and Newton's method for the same minimum.

With v = (γ, α) of unit length and R_i(v) = γ A_i − Σ α_s B_is, both minimize θ = Σ ‖R_i(v) x_i‖² over v and unit x_i.
"""
