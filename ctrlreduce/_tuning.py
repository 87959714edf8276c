"""The tuned numbers that the search's stages share.

A comment says what raising one buys, and at what price.
"""

# The named optimiser. More members or generations miss fewer basins, and take longer.
WARM_EFFORT, COLD_EFFORT = (120, 3), (400, 30)  # members in all runs, and generations
BARE_GENERATIONS = 50  # for each dimension and two more, when no polish follows
RUNS = 2, 16  # more runs resist a collapse, and give the polish more starts to pay for
COSTLY = 60  # most members and generations when each evaluation calls a user's function
CONVERGED_SPREAD = {True: 1e-2, False: 1e-10}  # by `polish`: stops sooner, at a rougher point
OPTIMIZER_SHARE, WARM_START_SHARE, LOWER_ORDER_SHARE = 0.5, 0.6, 0.5  # leaves less to polish with

# The region. A wider one holds more optima, and is sampled more thinly.
BOX_MARGIN, BOX_DAMPING, DELAY_MARGIN = 5, 0.1, 1.3  # the optimiser's box, about the landmarks
POLE_MARGIN = 1e3  # lets the polish take a pole nearer to 0 or ∞, which stiffens the model
TIMED_MARGIN = 30  # the same for a slow pole under quadrature, whose horizon grows with it
WIDEST_SPREAD = 1e14  # of decay rates; Gramians cannot resolve more

# Warm starts. More of them miss fewer basins, and each costs a descent.
HIGHEST_CONTINUED_ORDER = 30  # up to here every lower order is solved first, at cubic cost
GUESSED_ORDERS = 2  # the same, below the asked one, where least squares only gives the starts
OPTIMA_KEPT, STARTS_PER_SCAN = 3, 4  # carried to the next order, and taken from each scan
REAL_POLE_SCAN, PAIR_SCAN, DELAY_SCAN = 23, 11, 12  # finer scans, at one evaluation a step
SCANNED_DAMPINGS, SCANNED_SPREADS = (0.2, 0.45, 0.8), (2.5, 7, 25, 120, 1e3)  # shapes at order 2
TRUSTED_SCAN = 0.15, 0.5  # relative errors between which it goes without the balanced starts
WIDEST_SCAN_STEP = 0.5  # in the log of the rate, at orders 1 and 2: fewer points, and missed basins
EXCHANGES, EXCHANGE_STARTS = 3, 6  # rounds of swapping a resonance, and starts in each
EXCHANGE_COST = 1.5  # polishes swaps that begin further behind the best, mostly in vain
RESONANCE_STATES = 160  # offers weaker resonances for a swap, which lengthens every scan
GLANCE_STARTS, GLANCES_KEPT = 4, 2  # the same for the lower orders on a grid
GLANCE_DESCENT = 4, 1e-2  # ranks them more truly; no more steps are taken than there are poles
MISSED_PEAKS, MISSED_WIDTHS = 5, (1, 4, 16)  # of a grid's error, tried as pairs so many steps wide
MISSED_RESONANCES = 10  # of the plant's, tried where that error is largest
GUIDE_SAMPLES, VECTOR_FITTING_STEPS = 400, 10  # a better start, from slower vector fitting
DELAY_STEPS = 30  # walks a discrete delay further from its start, at a descent a step
CLOSE_POLES = 0.1  # tries real poles this far apart in log as a pair too, at a second descent

# The polish: iterations, and the relative gain that is not worth another. Digits against time.
SQUARES_DESCENT, START_DESCENT = (80, 1e-11), (80, 1e-6)  # the asked order, and those below it
GRID_DESCENT = 100, 1e-6  # on samples, which are coarser than that
MAGNITUDES_DESCENT, ENERGY_DESCENT = (60, 1e-6), (60, 1e-9)
PEAK_DESCENT = 25, 2e-3, 6  # the last is the power of the norm that stands in for the peak at first
SAME_PEAK, HOPELESS_PEAK = 3e-3, 1.3  # after it: merges more starts; keeps starts further behind
MINIMAX_STARTS, MINIMAX_DESCENT = 4, (40, 2e-4)  # that tolerance holds for three steps together
RIVAL_TOLERANCE = 5e-3  # the same for a start behind; gives up sooner, at times on a slow winner
MINIMAX_DAMPING, MINIMAX_RETRIES = 1e-2, 6  # shorter first steps; more tries at a failed one
MINIMAX_FLOOR, MINIMAX_PATIENCE = 1e-3, 5  # steadier idle poles; longer life for a start behind
KINK_STARTS, KINK_DESCENT = 2, {"maxiter": 30, "ftol": 1e-11}
SIMPLEX_SIZES, SIMPLEX_EVALUATIONS = (0.2, 0.02), 120  # the latter for each coordinate
SAME_MINIMUM = 3e-4  # merges costs this close, which saves descents and may lose a near rival
PATIENCE, PATIENCE_DECAY, LEAST_PATIENCE = 60, 0.7, 4.0  # keeps late risers, and hopeless starts
LONGEST_STEP = 1.5  # in log coordinates: crosses flat ground sooner, and may jump a basin
FIRST_DAMPING, RETRY_DAMPING = 1e-4, 0.5  # the latter over the curvature: safer steps, but shorter
DAMPING_FACTORS = 10.0, 0.15, 1.5  # after a step that failed, went well, or gained little
DIFFERENCE_STEP = 1e-7  # less rounding in the Jacobian, and more truncation

# Closed loops and the ν-gap.
PENALTY = 1e4  # on an unstable loop's error; ranks it behind poorer stable ones, on a higher cliff
PHASE_STEP = 2.4  # radians between samples; trusts loops nearer to instability, at times wrongly
LOOP_MARGIN, FELT_GAIN = 300, 0.01  # poles that far beyond that gain; they fake huge derivatives
SLOWING_PRICE, SLOWING_STEP = 1.008, 3  # tamer poles for more error, in fewer and coarser steps

# MIMO plants.
SOFTNESS = 1e-3, 1e-7  # of the penalty, in the search and at its end: wider basins, and more bias
CONSTRAINT_STEPS = 40  # meets the constraint also where Newton's method converges only linearly

# Finishing the winner.
PEAK_ROUNDS, PEAK_EXCESS = 5, 2e-4  # chases smaller peaks between samples, at a descent a round
RESONANCE_EVIDENCE = 0.25  # believes data's sharp peak on a smaller drop in cost, or fits noise
RESONANCE_HINT = 0.9  # the drop after a few steps that is worth following; higher wastes descents
RESONANCE_ERROR = 1.5  # the same for a known plant, as the error allowed at that peak
IDLE_ZERO = 300  # a zero this far beyond the poles is tried as delay; nearer ones seldom pass
STALL = 4, 0.9  # `tol` on data gives up when so many poles leave this share of the error

# The accuracy of a candidate's cost, against the time that it takes.
SEARCH_STATES, FINAL_STATES = 40, 400  # of a large plant: beyond 4 for each pole, and at the end
NEGLIGIBLE_ENERGY = 1e-7  # states with this share of the best possible error are left out
MODAL_CANCELLATION = 1e5  # uses the fast modal form up to this loss of accuracy
FIRST_TIME_STEP, NODES_PER_BLOCK, TIME_CONSTANTS = 0.1, 20, 12  # in radians, per damping, horizon
TAIL_DOUBLINGS = 6  # log₂ of a block's nodes where only a stray slow pole is left to see
ROUGH_HALVINGS = 2  # of the nodes in a first search; its ranking strays further from the true one
ROUGH_SAMPLES, ROUGH_SAMPLES_PER_POLE = 150, 16  # of long data, in a first search: truer, slower
ROUGH_FINALISTS, ROUGH_DOUBT = 3, 3  # its optima polished in full, if within so many of its errors
BATCH_ENTRIES = 400_000  # fewer calls into NumPy, and arrays that outgrow the cache
