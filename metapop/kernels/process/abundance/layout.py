"""How a process of abundance is laid out. Importing this does not import numba."""

POISSON, NEGATIVE_BINOMIAL, ZERO_INFLATED = range(3)
CONSTANT, AUTOREG, TREND, RICKER, GOMPERTZ = range(5)
MOST_ANIMALS = 32_767  # at one site, since states are stored in two bytes

# An entry for each time. The first has a mixture, and the rows of lam and of size or zero. The rest
# have the dynamics, their rates' rows or -1, and the column that is 1 up to a site's last survey.
KIND, GAMMA, OMEGA, IOTA, IS_FOLLOWED = range(5)
LAM, SHAPE = GAMMA, OMEGA

TABLES = 10  # in the scratch, before each step's predictions; see `transitions.Room`
