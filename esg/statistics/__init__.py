"""Running moments, standard errors, intervals and regression."""
