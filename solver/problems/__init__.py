"""Problems: what is minimised, and its reference optimum."""
