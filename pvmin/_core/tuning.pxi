# The core's tuning numbers. A change here rebuilds every module.

# The arithmetic: the spacing of doubles, and a number that keeps a quotient finite.
DEF EPS = 2.220446049250313e-16
DEF TINY = 1e-300

# Margins that many tests share.
DEF FLOOR = 10.0  # Within this many times the noise, a change of f says nothing.
DEF CLEAR = 100.0  # Beyond this many times the noise, it can be measured.
DEF SLIGHT = 1e-3  # A share too small to matter, yet far above rounding.
DEF LITTLE = 0.05  # A further gain of this share does not repay a round of the face search.
DEF MOST = 0.9  # Nearly all: of a gain, of the best pair's score, or of the way to a pole.
DEF REMOTE = 1e3  # Beyond this many units, a bound means "none" and a projection loses digits.
DEF PATIENCE = 4  # Failures in a row that are no longer chance.
DEF TRIES = 10  # Starts to try; also arrivals at bounds that show there is no pole.
DEF REPEATS = 30  # Occurrences that make a rule: of stalls, of escapes, or of separable changes.

# Sizes.
DEF FEW_VARIABLES = 32  # Up to here a dense model is the faster, and loops beat BLAS.
DEF SOME_VARIABLES = 100  # Up to here it pays if there is no box to bound the gap; all are probed.
DEF DENSE_LIMIT = 300  # Up to here it pays under many rows, or once the limited one has stalled.
DEF MANY = 1000  # The most newcomers at once, variables with cuts, or entries of a sparse column.
DEF FEW_ROWS = 48  # Up to here normal equations are dense, and need no ordering.
DEF FILLED = 0.25  # Above this share of nonzeros, dense algebra is faster.
DEF MOST_NUMBERS = 1e8  # The largest dense array, 800 MB.
DEF MOST_PROBED = 50000  # Probing a constraint in more variables would take minutes.
DEF SPARE = 50  # Idle vertices or cuts that are kept, since they often return.
DEF GRACE = 0.2  # Seconds in which a feasible start is sought, however small maxtime is.
DEF GROUPING = 5  # Iteration k holds 1 + k / 5 steps, so that SLSQP's maxiter of 100 is enough.

# Feasibility, as shares of a row's terms.
DEF CLEAN = 2e-15  # The rounding of a sum; it is left alone.
DEF DUST = 1e-13  # What a projection leaves of a zero; also the damping of dependent rows.
DEF DEPENDENT = 1e-12  # A row this near the span of others is in it.
DEF FEASIBLE = 1e-11  # The most that a call may miss.
DEF CONTRADICTION = 1e-9  # Sides closer than this were meant to meet; a nonlinear row may miss as much.
DEF LINEARITY = 64.0  # A linear function may stray by this many times its rounding.
DEF ONE_UNIT = 30.0  # Sizes within this factor are taken for one unit.

# Projections.
DEF SLACK_WEIGHT = 1e5  # A slack moves this much more easily than its row's variables.
DEF INNER_STEPS = 40  # Newton steps or Kaczmarz sweeps; those that converge take far fewer.
DEF PASSES = 6  # Rounds that are dear and soon stop gaining: over bounds, units or coupled faces.
DEF PATH_STEPS = 60  # Mehrotra's method takes 10 to 30.
DEF PATH_ACCURACY = 1e-15  # Complementarity that finds a degenerate step to half its digits.
DEF INTERIOR_DAMPING = 1e-2  # It keeps the multipliers of a set without interior bounded.
DEF REFINEMENTS = 2  # Of each corrector step, which that damping disturbs.
DEF STRONGLY_HELD = 1e-4  # Below this ratio of room to price, a bound is surely active.

# Stages.
DEF NU = 0.1  # The factor by which the tolerances shrink.
DEF EPSILON = 1e-3  # The first stage's least donor weight, as a share of the heaviest.
DEF LOOK_AHEAD = 1e-6  # With a whole gradient, pairs down to this share of the best cost nothing.
DEF QUOTA = 8  # A scan admits this many pairs, and one more for every two in the working set.
DEF HULL_STAGE = 0.3  # The oracle is asked once the known vertices leave this share of its last gap.

# Curvature.
DEF FIRST_STEP = 0.1  # In units: long enough to show curvature, and short enough to be safe.
DEF MEMORY = 0.8  # How the diagonal's evidence fades with each step.
DEF NARROW_LEAD = 3.0  # Up to here the fit explains a step less than twice as well as the guess.
DEF STRIDE = 30.0  # The most that one step may change an entry of the diagonal.
DEF SOFTEST = 0.3  # The diagonal is never softer than this share of the last step's curvature.
DEF FLAT = 1e-4  # The share of its guess that a linear variable keeps.
DEF FIT_SPREAD = 1e8  # Normal equations lose the digits that the weights spread over.
DEF DAMPED = 0.2  # Powell's share of the model's curvature, kept where f has less.
DEF MOST_SECANTS = 60  # More no longer save steps.
DEF FEW_DIRECTIONS = 3  # The least secants kept, and the conjugate probes of a large face.
DEF SECANT_WORK = 2e5  # Operations for one Gram matrix, which then costs about as much as the rest of a step.
DEF NOVEL = 1e-3  # A secant joins a block if this share of its curvature is new,
DEF SKEW = 0.2  # and if it departs from one quadratic by at most this part of that share.
DEF ROUNDS = 50  # Of the face search; a nearly singular model drops one variable in each.
DEF SHRINK = 0.15  # The factor between the lengths at which a Newton step is projected.
DEF MODEL_STEPS = 200  # The most steps on the user's Hessian between two gradients.
DEF FORCING = 1e-4  # They end when one gains this share of their sum.

# The line search.
DEF ARMIJO = 1e-4  # The usual sufficient decrease.
DEF POOR_LENGTH = 0.3  # A step this far off its model is worth another call.
DEF LONGEST_STEP = 1e4  # In sizes of x; it reaches any scale in a few steps without overflow.
DEF LONGEST_CURVED_STEP = 4.0  # A linearization is not believed further.
DEF TO_POLE = 0.8  # The share of the way to a bound that is allowed once a pole has been met.
DEF ENDLESS = 1e20  # Growth of x beyond this factor means that f is unbounded.

# Differences and the stop.
DEF FORWARD = 4.0  # A forward step, in roots of the noise; it balances rounding and bias.
DEF JACOBIAN_STEP = 1e-6  # The longest one for a nonlinear row, in sizes of x.
DEF SMALLEST_SIZE = 1e-16  # Below this share of its unit, a variable that tends to 0 is not followed.
DEF SMOOTH = 20.0  # If a quartic fits a ray this much better than a parabola, that was not noise.
DEF PROBE_RISE = 2e5  # In units of noise: the cube root of 1 / EPS, best for central differences.
DEF WIDEST_PROBE = 1e9  # In sizes of x: how wrong a guessed unit may be.
DEF RESOLVED = 1e-2  # A pivot below this share of its curvature is measured again.
DEF LAST_DIGITS = 2e-14  # A gain below this share of f is the rounding of a long sum.
DEF LOUDEST = 1e-4  # With more noise than this share of f and of its fall, nothing is certified.

# Nonlinear rows and kinks.
DEF STRICTNESS = 1e2  # The first penalty, in what f could gain by the move that meets the row.
DEF STRICTEST = 1e9  # Beyond it f no longer counts, and a violation that is left is a conflict.
DEF MERIT_MARGIN = 1.1  # A merit weight must exceed its multiplier.
DEF ODD = 0.1  # The trapezoid rule misses by this share across a kink, and far less without.
DEF HALVINGS = 9  # A jump of slope that outlasts so many is no smooth bend.
DEF SERIOUS = 0.1  # Kiwiel's share of the expected decrease that moves x.
DEF OFF_KINK = 1e-5  # The farthest step aside from a kink, in sizes of x, and a cut's relative error.
DEF CLEARANCE = 300.0  # Differences there are this much shorter, so that few cross another kink.
