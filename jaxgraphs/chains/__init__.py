"""Run Markov chains: their starts, the driver, the warm-up, and the job that saves them."""
