"""Every constant by which `method="auto"` plans. Times are nanoseconds on one core.

A plan follows this model and never a clock, so that all backends make the same one. A constant can
cost time and never the guarantee, but to change one changes seeded results. Its origin is one of:

time    an estimate for the `cpu` backend, set by hand on the inputs of benchmarks/
choice  a trade-off, for the reason given
"""

# A trial on bodies. A field is a number that the float32 filter reads for a body.
DRAW_NS, BOX_DRAW_FIELD_NS, DRAW_FIELD_NS = 30, 2, 4  # time: a point of a body
BOUNDING_BOX_DRAW_NS, BOUNDING_BOX_DRAW_AXIS_NS = 20, 3  # time: a point of a box or a cell
COVER_NS, COVER_FIELDS_PER_NS = 5, 4  # time: testing a body that holds the point
SCAN_FIELDS_PER_NS = 40  # time: passing bodies that the index cannot rule out
INDEXED_AXES_PER_NS, MOST_INDEXED_BODIES = 300, 50_000  # time: passing those that it can
LARGE_FRONT, LARGE_FRONT_AXES_PER_NS = 20_000, 100  # time: no block is skipped, or stays in cache
UNCACHED_FACTOR = 4  # time: on passing the parts before the point's own
CALLBACK_NS = 100.0  # choice: a user's function cannot be timed

# A trial on a formula. A group of trials shares the work on variables and terms.
TERM_DRAW_NS, LITERAL_DRAW_NS, ASSIGNMENT_DRAW_NS, TERM_COVER_NS = 30, 5, 5, 2  # time
VARIABLE_NS, WEIGHTED_VARIABLE_NS, TERM_SCAN_NS, LITERAL_SCAN_NS = 10, 100, 8, 1.5  # time
LITERALS_LOOKED_AT = 8  # a group of 2^7 trials gives up on a term after about 7 + 1

# Pilots and stages.
CAPS = (1, 4, 16, 64, 256)  # choice: the caps for thinning; the cost is flat between them
PILOT_CAP = 1024  # choice: well above those
PILOT_NS = 5e5  # time: a plan as short as this is not worth another pilot
STAGE_NS = 5e4  # time: what the host spends on planning a stage
LONGEST_ROUND_NS = 1e8  # choice: only whole rounds of strata count, also in a run that is stopped
MOST_TESTS_OVER_KLM = 4  # choice: should the index be of no use, against the paper's T

# Lines. A member is one body in one pillar's list.
LINES_NS, MEMBER_NS = 1e6, 30  # time: the host's work for a run, and for a member
FORM_NS = 1500  # choice: twice a ball's set-up, as the model overrates points among many bodies
INDEXING_NS = 300  # time: a body's set-up for points
LINE_NS, CHORD_NS, FACE_NS, SORT_NS = 5, 1.0, 0.4, 0.2  # time: SORT_NS is for each body overlapped
USUAL_TRIALS = 0.25  # choice: half of what points usually take, in units of ln(2 / delta) / eps²
CELLS_FOR_GOAL = 5  # time: about the cells of a run, in units of ln(2 / delta) / eps
SPARSE_SHARE, SPARSE_SQUARES = 1 / 16, 1.5  # time: bodies that fill less get this many squares each
MOST_MEMBERS = 2**22  # choice: about 200 MB while they are sorted
LONGEST_PATCH_NS = 1e7  # choice: a patch cannot be interrupted
PILOT_PATCHES, FARTHEST_FORECAST = 64, 4  # choice: cells finer by more than that get another pilot
SQUARES_GROWTH = 0.7  # choice: from 0 for fine cells on smooth bodies, to 1 for coarse ones
SPARE_GAIN = 0.3  # choice: of the goal; 15% more lines are cheaper than a second round
ROUND_GROWTH = 8  # choice: the rounds that lead up to a long one add a seventh to it

# Dropping repeated bodies and dominated points.
PRUNING_NS, PRUNING_BODY_NS, PRUNING_AXIS_NS = 4e6, 2000, 200  # choice: runs that dwarf its time
PRUNED_SHARE = 0.2  # choice: of the summed volume; less does not repay a new index

# Dissecting a front. A row is one box in one cell.
ROW_NS, ROW_AXIS_NS = 5, 0.15  # time: a row of a dissection that is taken to its end
PASS_ROW_NS, PASS_ROW_AXIS_NS = 6, 0.6  # time: a row of a pass that leaves cells to sample
PASS_NS = 1e5  # time: the host's work around a pass
GENERAL_ROW_FACTOR = 4  # time: a row of boxes that are no front
LOOKING_ROWS = 0.2  # time, in rows: asking whether a box reaches into a window
SWEEP_NS = 12  # time: sweeping a front of n points, for each of n log2(n)
THREAD_NS = 2e5  # choice: of work for each thread, which takes a quarter of that to start
PIECE_ROWS, MOST_PIECES = 4096, 128  # choice: enough pieces for some dozens of threads
EXCLUSIVE_UNIONS, EXCLUSIVE_PAIR_ROWS = 10, 1.5  # time: all exclusive volumes, in unions and rows
NARROWING_NS = 5e3  # time: bounding one box's exclusive part, which sampling does first
OVERRUN = 2  # choice: an exact answer is given up after so many times the cost of sampling
# choice: sampling goes first for this share of a long exact answer's time, in case of a stop
HEAD_START, LONG_EXACT_NS = 0.1, 3e8
SMALL_FRONT_NS = 2e6  # time: about the least that sampling takes
UNPAUSED_NS = 2e7  # choice: an exact union this short has no need of pauses, which cost 1 ms
SHORTEST_DISSECTED_NS = 3e6  # choice: a shorter plan cannot repay a pass and another pilot
LONGEST_PASS_NS = 1e10  # choice: a pass that is stopped is lost
# choice: it runs on the host, which a GPU or a large machine must not wait long for. So it gets
# this long for up to so many boxes, or else this share of one core's time for sampling.
MOST_DISSECTING_NS, DISSECTED_BOXES, MOST_DISSECTING_SHARE = 3e8, 20_000, 0.01

# A race among boxes. For each nanosecond that a body has been sampled, it may be dissected so long.
RACE_FINISHING, RACE_BOUNDING = 8, 6  # choice: to the end, where a failure costs little; or in part
SMALL_RACE_NS = 5e6  # time: about the least that its looks take

# Selecting bodies. More points are drawn if these do not prove the choice.
SELECTION_POINTS = 2  # choice: over eps², which leaves the union within about eps of exact greedy's
EXACT_STEP_NS = 4e5  # time: the host's work on one body of an exact selection or history
SMALL_HISTORY_NS = 8e6  # choice: a little more than sampling takes at the least
SELECTION_BYTES = 2**27  # choice: for a bit for each body and point

# A part of a union.
ASKING_NS = 10  # time: placing a point in the bounding box of another scene
MOST_WASTED = 30  # choice: a side with a body this many times another proposal is never drawn from
# choice: `sample_union` calls a region empty if this much work, or this many calls, find no point.
FRUITLESS_NS, FRUITLESS_CALLS = 2e9, 2**18
