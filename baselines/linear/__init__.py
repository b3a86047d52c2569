"""Linear models of a fixed spine, and the estimator that `id_mpc` builds on them."""
