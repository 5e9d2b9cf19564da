"""Every number that steers the coordinator, with its reason. None changes what a converged result means."""

from typing import NamedTuple

# PCPG

MAX_PCPG_ITERATIONS = 2000  # tens usually do; a solve that gets here is reported

# Scales and solves at sampled inputs

NO_VARIANCE = 1e-9  # a standard deviation below this fraction of the mean is rounding
LEAST_MEAN = 0.1  # a mean is measured against at least this fraction of the standard deviation
LEAST_LOGNORMAL_MEAN = 0.5  # or if that is less, this fraction of a lognormal variable's mean over its deviation
SAMPLED_NODES = 600  # in the body, which gives norms to a few per cent
FEWEST_SAMPLED_NODES = 4, 24  # in one subdomain, among many and among few
MAX_SOLVE_STEPS = 300  # of conjugate gradients; a wide spread needs dozens
FAST_SHRINK, CALM_STEPS = 0.3, 3  # steps that shrink more slowly may hide a long way, so several must be small
DESCENT_ROUNDING = 1e-28  # of the first residual's energy: what is left below it is rounding
CLEAR_ENERGY = 8  # times its own rounding error; steps by a fainter energy have the wrong length, and run away

# The local bases

BASIS_SHARE = 0.45  # of the tolerance; the errors add in quadrature, so this costs the rank loop a tenth of its own
LARGE_MESH, LARGE_SHARE = 1e5, 0.6  # from so many unknowns this share will do: one more round costs more than the terms
# Against converged bases, the true effect on the statistics was at most 0.7 of the first-order measure, whose
# sampling noise is counted as error, and 0.25 of the relative energy error.
FIRST_ORDER, SECOND_ORDER = 0.7, 0.25
ROUND_WORK, FEWEST_PAIRS, MOST_PAIRS = 4e5, 8, 24  # unknowns times pairs of draws in a round: small meshes get more
ROUND_TOLERANCE = 3e-2  # for PCPG: a round needs the residuals' directions, not their digits
ROUND_ACCURACY = 0.1  # of a round's solves in the bases, as a fraction of the error that it is to measure
KEEP = 0.4  # a direction is kept when its root mean square exceeds this fraction of the error allowed
KEEP_ENERGY = 1 / 12  # or when its relative energy exceeds this fraction of that threshold
ROUND_REACH = 150  # a round cuts the error this much at best, so fainter directions wait until they show more clearly
SLOW_ROUND, STALLED_ROUND = 0.5, 0.8  # error over the last round's: keep twice as faint; count towards giving up
BASIS_PATIENCE = 5  # stalled rounds in a row
DRAWN_CONTRAST = 7.0  # standard deviations by which rare draws part the logarithms of two subdomains
SHARPER, SHARPENING_ROUNDS = 0.1, 3  # of the tolerance, for own tolerances: it quarters the error of a stress
MAX_BASIS = 600  # vectors in one subdomain; the blocks grow with the square
# Where the stiffness spreads widely, rare soft draws carry much of the error and a few draws miss them. With v the
# variance of its logarithm, errors are multiplied by the safety factor 1 + SAFETY_SLOPE v^2, up to MAX_SAFETY.
SAFETY_SLOPE, MAX_SAFETY = 10, 6.0

# The sweeps

DEPENDENT = 1e-11  # a term whose stochastic part is this near the others' span, in mean square, is merged into them
FRESH = 1e-4  # the same for a new term, which is dropped: it would need huge spatial factors that cancel
MAX_SWEEP_STEPS, MAX_CLOSING_STEPS = 50, 300  # of conjugate gradients in a deterministic update; three usually do
# The closing update's error shows in the statistics at first order, so it goes on until a step's energy is this
# fraction of the target, and its size this fraction of the error allowed.
CLOSING_ENERGY, CLOSING_SIZE = 1e-4, 0.1
RELAXATION = 1.5  # going past each minimum speeds the alternation up, and below 2 it still lowers the energy
SHORTEST_STEP = 0.3  # of the stochastic update; rather than go less far, damp its systems and solve again
FIRST_DAMPING, MORE_DAMPING, LESS_DAMPING, MAX_TRIALS = 1e-6, 100, 4, 6  # six rises reach a damping above 1
VISIBLE_GAIN = 10  # times the energy's rounding error; a smaller gain cannot guide a line search
LONGEST_STEP, OVERSHOOT = 2.0, 1.7  # a step beyond 1.7 times the parabola's minimum gains too little to be taken
BACKTRACK = (1 / 3, 0.7)  # the range of the next trial step, over the one that failed
# Single precision serves sweeps over many regions for aims from SINGLE_AIM, while no entry of W's inverse reaches
# SINGLE_CONDITION and the energy is within SINGLE_RANGE times of 1. It is given up for good once the energy after a
# deterministic update misses its forecast by SINGLE_MISS of the gain.
SINGLE_AIM, SINGLE_CONDITION, SINGLE_RANGE, SINGLE_MISS = 3e-4, 1e5, 1e15, 0.1
MOST_HOLDERS = 32  # of a region's terms; the first adds up all their answers, which soon costs more than its own share
TAKEN_ENTRIES = 2048  # of each region's array, for one subdomain to multiply; fewer are not worth a letter

# Growing rank and degree

SECOND_WAVE = 2  # the sweep at which the rest of a rank's new terms join; the linear ones have settled by then
LINEAR_NOISE = 0.05  # in a linear term's other polynomials, by degree, so that the sweeps can turn it to those
MANY_REGIONS = 8  # from so many random ones on, most of what is not linear lies in their interactions
INTERACTION_SPREAD = 0.25  # of the other regions' factors: the smaller, the nearer their product comes to a sum
INTERACTION_POWER, INTERACTION_OFFERS = 0.6, 5  # of a term's strength in its promise; offers over a region's fair share
LAST_POLYNOMIAL_SWEEP = 20  # at one rank
MAX_POLYNOMIALS = 6000  # in one region; its Galerkin matrices then take gigabytes
TIE = 0.99  # gains this close are equal by symmetry, and are taken together whatever the rounding
NEW_TERM_SPREAD = 1.0  # of the product of the other regions' factors; with less, interactions are found too slowly
NEW_TERM_DECAY = 0.3  # of a new factor's coefficients with each degree; low degrees matter most
POLYNOMIAL_SHARE = 0.1  # of the target that missing polynomials may take; they cost less than terms
POLYNOMIAL_CUT = 30  # divides that share when more terms did little: near a zero coefficient, gains are understated

# The plan

FIRST_AIM, LAST_AIM = 1e-4, 1e-9  # tighter tolerances are approached in stages, in case the rank gives out first
STAGE = 30  # the most by which one rank is asked to cut the error
SPARE_TERMS = 6  # in the first guess; at a low rank they cost less than a second estimate
# The first rank over the linear part's is 0.7 (1e-2 / aim)^0.61, fitted to the bundled examples, and at most 3.5.
FIRST_RANK, FIRST_RANK_AIM, FIRST_RANK_POWER, MAX_FIRST_RANK = 0.7, 1e-2, 0.61, 3.5
# The statistics err by about half the relative energy. Up to LOW_RANK, aim well below that: sweeps and polynomials
# then cost less than the samples that a close verdict would take.
LOW_RANK, LOW_RANK_TARGET, HIGH_RANK_TARGET = 60, 0.5, 1.5
SETTLED, SETTLED_AT_LAST_RANK = 0.04, 0.008  # a sweep's gain, as a fraction of the energy still in error
# With many regions the first rank's terms start near their best, so more of them and fewer sweeps are the cheaper way.
# That start needs all the linear terms, so a rank of NEARLY_LINEAR times their number is rounded up to it,
# but not beyond HIGH_RANK, where that would double the memory to save little time.
MORE_INTERACTIONS, SETTLED_AT_FIRST_RANK, NEARLY_LINEAR = 1.2, 0.15, 0.6
LAST_RANK_TARGET = 0.1  # of the target: no higher rank will follow, so sweep on past it
MIN_SWEEPS, MAX_SWEEPS = 3, 30  # new terms gain little at first; after thirty, more terms are the faster way
UNDERSHOOT = 0.8  # the next rank aims at this fraction of the error allowed, since one more estimate is dear
LEAST_GROWTH, MOST_GROWTH, FEWEST_NEW_TERMS = 1.15, 2.5, 2  # less is lost in the estimate's noise, more overshoots
RESIDUAL_AIM = 3  # with a residual tolerance, the bases aim this much below the statistics' expected error
BETTER_ERROR, BETTER_ENERGY = 0.8, 0.6  # a rank counts as progress if it cuts either to this fraction of the best
RANK_PATIENCE = 3  # ranks without progress
FAR, LITTLE_GAIN = 2, 0.5  # an error over twice the tolerance that has not halved needs more than terms
DEGREE_TO_BLAME = 0.5  # the share of the energy error in missing polynomials at which a fixed degree is the cause
# From HIGH_RANK on the error falls about as the rank's square. Give up if the fourth power would miss tenfold.
HIGH_RANK, BEST_ORDER, OUT_OF_REACH = 100, 4, 10

# The error estimate of the separated solution

BATCH = 512  # draws; fewer would leave the products too small for BLAS
MARGIN = 1.5  # standard errors of the sampling, added to the measured error
ACCURACY = 0.08  # of the sampled solves, as a fraction of the tolerance
KEPT_NUMBERS, FEWEST_BATCHES, MOST_BATCHES = 2e7, 2, 64  # the solves are kept from rank to rank, in 160 MB
SWEEP_PRICE, WORTHWHILE_BATCHES = 8, 4  # r^2 / (8 m) batches cost as much as sweeps at a higher rank; allow at least 4
MANY_SUBDOMAINS = 16  # with more, one batch averages over enough of them to be believed
HOPELESS, CLEAR = 0.9, 4  # stop drawing if more batches would leave 0.9 of the aim, once the noise is a quarter
RESIDUAL_BATCHES, RESIDUAL_BATCH = 8, 32  # the paper's residual needs the mesh, so its batches are small

# The choice of a method. Here and below, seconds are those of one core by formula, never by a clock, so that a case
# gives the same result on any machine.

SWEEP_SECONDS, CUBIC_RANK = (
    2.5e-7,
    300,
)  # for each stiffness block and pair of terms; the rank where its cube takes over
WELL_STARTED = 0.4  # of that, if there are many regions and the first rank should do: it then takes few sweeps
REGION_SECONDS = 0.02  # the Python of a run's sweeps for each region beyond MANY_SUBDOMAINS, which sampling saves
FITTED_SPREAD, SPREAD_POWER = 0.5, 1.5  # the first rank is fitted to such spreads, and wider ones need this much more
TIGHTER_POWER = 0.45  # the rank grows as this power of the accuracy
CHEAP_SECONDS = 3.0  # a separated run of less is not worth a pilot of the sampled method
SECOND_PILOT = 8  # the separated method's outlook must worsen so many times before sampling is tried again
LEAST_REDUCED_SECONDS = 1e-5  # for each subdomain; the bases cannot beat an undivided solve that takes less
WIDE_REDUCED = 5  # times that with a wide spread, which slows their solves and leaves more to gain from coarser grids
RISK_SECONDS = 20.0  # that sampling may take beyond the separated method's outlook, where that is hard to foresee
TAME_SPREAD, WILD_SPREAD = 0.8, 1.3  # beyond the first the rank is hard to foresee, and beyond the second it runs away
COMPRESSED_SPREAD = 1.25  # beyond it, a lognormal field's sum of exponentials is no model of its tails
UNDIVIDED_BYTES = 2e9  # that each process may spend on its own copy of the body

# The sampled method's error estimate

# The squared error stays below its expectation plus these multiples of its eigenvalues' norm and of the largest. For a
# single shape that is 2.9 standard errors, Student's 99.3% for the replicates; for many it is above the normal 99%.
BULK_MARGIN, PEAK_MARGIN = 3.4, 4.0
# Many wide inputs share the draws in the tails, so the replicates may all miss a large one. From so many on, the bound
# grows by this fraction for each unit of spread within this range.
HEAVY_INPUTS, HEAVY_SLOPE, HEAVY_SPREADS = 16, 0.4, (1.0, 2.5)
MAX_GAIN = 3.0  # of the linear response as a control; it is near 1 where the control is any good

# The sampled method's plan

FEWEST_DRAWS, FEWEST_TILTED = 128, 1024  # on the first rung; fewer cannot show their own scatter, or that of the tails
FIRST_SECONDS, MOST_FIRST_DRAWS = 0.2, 4096  # of the first estimate
LONGEST_PILOT = 60.0  # seconds without a chance to stop
STEP_SECONDS = 2.0  # between chances to stop or to write a checkpoint
SAMPLE_UNDERSHOOT = 0.96  # of the tolerance; the estimate is itself noisy, and another round costs little
SAMPLE_GROWTH, EVEN_GROWTH = 4, 2  # the most in one round, so that a fluke or the gain of even points shows in time
EVEN_POWER = 0.85  # even points need about this power of the growth that independent ones would
FINEST_STEP = 8  # a rung grows by at least this fraction, or by half of it
HOPELESS_SAMPLES = 10  # times max_samples
DEALT_SECONDS, DEALT_NUMBERS = 0.1, 2e6  # of one process's batch: its time, and its solutions and inputs
SAMPLE_SECONDS = 6e-6  # to draw and to sum one sample of the undivided body

# The tails

WIDE_SPREAD, WIDE_INPUT = 0.55, 0.2  # the reach of a region, and of one of its inputs, from which draws are tilted
FIRST_SHIFTED, MOST_SHIFTED = 1.2, 0.7  # inputs out in the tails in one draw, before fitting; the most for one input
LEAST_UNSHIFTED, LEAST_SHIFTED = 0.1, 0.03  # shares that fitting must leave, the second among all wide inputs together
IMPORTANCE_SHARES = 0.55, 0.3, 0.15  # of the draws go by the variance, by the mean's noise, and by probability alone
FITS, FITTING_STEPS = 3, 8  # rounds of fresh draws, and steps on each
DRAWS_FOR_EACH = 10  # effective draws for each wide input, at which its own fit and the common one count alike
POOL_SECONDS, SMALLEST_POOL, LARGEST_POOL = 0.08, 256, 2048  # the draws of one round
FEW_INPUTS, MOST_EVEN = 100, 512  # Sobol' points gain nothing for more inputs, unless they must find the tails
WIDENING = 0.75  # of a lone shared input's deviation; with more, the weights' own scatter costs too much
CROSSED_SHARE = 0.4  # of the variance; if shared inputs cause more, their products with the rest are worth cancelling
LED_INPUTS = 16  # of a whole field: the coarsest, which may be tilted and even

# The rung of the local bases

REDUCED_ACCURACY = 0.7  # of its solves, as a fraction of the tolerance; the mesh corrects what is left
REDUCED_NUMBERS, REDUCED_BATCH = 8e6, 512  # coordinates in one batch, and its columns, which should stay in the cache
ARRAYS_IN_DESCENT = 4  # a direct solve holds as much as so many of its matrices' worth of vectors
LAST_SAMPLED_AIM = 1e-6  # sampling cannot reach further, so the bases need not
WORTHWHILE_CONTROL = 0.7  # of the solves; mirroring may cost what a weaker control gains
DIRECT_PENALTY = 1.6  # conjugate gradients will gain about this from single precision and fewer steps
STEP_TRIALS = 6  # about the most tries at fewer steps
TRIAL_PAIRS = 16  # in each of those tries
CENTRE_PAIRS = 128  # the centre's error spoils the linear response as a control
CORRECTED_KEEP = 1.4  # bases that the mesh corrects can do without directions that are this much stronger
PROVING_REACH = 30  # as ROUND_REACH; less, since every sample pays for a faint direction that was not needed
PROVING_PATIENCE = 3  # stalled rounds in a row; the mesh rung then takes more samples instead
CONTROL_SQUARE, CONTROL_SLOPE, BEST_CONTROL = 4.0, 0.05, 1e-6  # in the nonlinearity; fitted to tiles of several spreads


class ReducedPrices(NamedTuple):
    """Seconds in a solve in the local bases."""

    call: float = 1e-4  # the Python of one step on one subdomain
    sample: float = 5e-6  # drawing and summing
    entry: float = 1.2e-9  # one number through one array operation
    product: float = 6e-11  # one multiplication in a matrix product
    elimination: float = 6e-10  # the same in a small LU solve


REDUCED_PRICES = ReducedPrices()

# The rung of the mesh

PROVING_ACCURACY = 0.35  # of a solve from the bases' solution, as a fraction of that solution's error
CORRECTING_ACCURACY = 0.3  # the same as a fraction of the tolerance; little of what it leaves shows in the statistics
EXACT_ACCURACY = 0.02  # of a solve from the centre, as a fraction of the tolerance
EXACT_FETI = 10  # with a draw's own factors, PCPG goes this much further, and the next step only confirms it
MAX_MESH_STEPS = 25  # more cost more than a factorisation
FASTEST_SHRINK, SLOWEST_SHRINK = 0.01, 0.9  # of a step's square; the first is what PCPG's tolerance leaves
MESH_POOL = 16  # solves in the bases for each one on the mesh, where the tails must be found
MESH_NUMBERS, FACTOR_NUMBERS = 3e6, 2e5  # unknowns times draws in a batch: with the mean's factors, and with their own
SURVEY_ACCURACY = 1e-3  # of the solves that give the centre, as a fraction of the mean
MESH_SECONDS, MESH_CALL = 1.5e-6, 1e-4  # of a solve from the bases' solution, for each unknown and each subdomain
FACTOR_PRICE, FACTOR_CALL = 4.0, 2e-3  # of one with its own factors: undivided solves, and seconds for each subdomain

# The levels of the undivided body

PILOT_SECONDS, PILOT_PAIRS = 0.1, (16, 64)
MOST_SLOPES, SLOPE_SECONDS = 2e7, 4e-11  # entries of the linear response's matrix; the time of each in one solve
SLOPE_PRICE = 1.0  # solves for each input: its slope takes a third of one, and sampling must repay that threefold
# A level's slopes at zero leave so many times more than the bases' best linear response; a difference's, more yet.
LEVEL_CONTROL, DIFFERENCE_CONTROL = 4.0, 10.0
