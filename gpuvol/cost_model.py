"""The coefficients of every price: nanoseconds on one core, for the `cpu` backend.

`benchmarks/calibrate.py` fits them to timings, and rewrites the numbers here. Each cost function
stands beside its algorithm. A coefficient can cost time and never the guarantee, but to change one
changes seeded results.
"""

# A run of trials. A field is a number that the float32 filter reads for a body.
SAMPLING_NS = 5e5  # the host's work for a run
PILOT_NS = 3e5  # and for a pilot
STAGE_NS = 5e4  # and for a stage
INDEXING_NS = 200.0  # a body's place in the index
INDEXING_FIELD_NS = 10.0
DRAW_NS = 30.0  # a point of a body
DRAW_FIELD_NS = 4.0
BOX_DRAW_FIELD_NS = 2.0  # where that body is a box
BOUNDING_BOX_DRAW_NS = 20.0  # a point of the bounding box or of a cell
BOUNDING_BOX_DRAW_AXIS_NS = 3.0
COVER_NS = 5.0  # testing a body that holds the point
COVER_FIELD_NS = 0.25
SCAN_FIELD_NS = 0.025  # passing a body that the index cannot rule out
LOOKUP_AXIS_NS = 1.0  # looking a point up in the index
INDEXED_AXIS_NS = 0.0033  # passing a body that the index rules out
LARGE_FRONT_AXIS_NS = 0.01  # the same in a front whose index does not stay in the cache
FALSE_MATCH_NS = 2.0  # testing a body that a vast bounding box keeps it from ruling out
FALSE_MATCH_FIELD_NS = 0.3
RANDOM_TEST_NS = 5.0  # a step of ApproxUnion
RANDOM_TEST_FIELD_NS = 0.25
ASKING_NS = 10.0  # placing a point in the bounding box of another scene

# A trial on a formula. A group of trials shares the work on variables and terms.
TERM_DRAW_NS = 30.0
LITERAL_DRAW_NS = 5.0
ASSIGNMENT_DRAW_NS = 5.0
TERM_COVER_NS = 2.0
VARIABLE_NS = 10.0
WEIGHTED_VARIABLE_NS = 100.0
TERM_SCAN_NS = 8.0
LITERAL_SCAN_NS = 1.5

# Lines. A member is one body in one pillar's list.
LINES_NS = 1e6  # the host's work to plan a run
ROUND_NS = 3e5  # and for a round
FORM_NS = 750.0  # a body's set-up
FORM_FIELD_NS = 30.0
MEMBER_NS = 30.0
CHORD_NS = 1.0  # a line through one member

# Exact volumes of boxes. A visit is one box in one cell of a dissection.
EXACT_NS = 1e5  # the host's work for one launch
SWEEP_NS = 12.0  # sweeping a front of n points, for each of n log2(n)
EXCLUSIVE_SWEEP_NS = 24.0  # the same with all exclusive volumes
VISIT_NS = 5.0  # in a dissection that is taken to its end
VISIT_AXIS_NS = 0.15
GENERAL_VISIT_NS = 20.0  # the same for boxes that are no front
GENERAL_VISIT_AXIS_NS = 0.6
PASS_NS = 1e5  # the host's work around a pass that leaves cells to sample
PASS_VISIT_NS = 6.0
PASS_VISIT_AXIS_NS = 0.6
WINDOWS_NS = 5e5  # the host's work around the dissection of many windows
WINDOW_NS = 2e3  # and for each of them
LOOKING_NS = 1.5  # asking whether a box reaches into a window
SUBSET_AXIS_NS = 150.0  # inclusion and exclusion in integers, for each subset

# Many volumes at once.
NARROWING_NS = 5e3  # bounding one box's exclusive part
NARROWING_PAIR_AXIS_NS = 0.05
LOOK_NS = 3e5  # the host's work for a look at all entries
LOOK_ENTRY_NS = 300.0
GREEDY_STEP_NS = 1e5  # the host's work for one body of a sampled selection
HOLDER_NS = 0.5  # one body's bit for one point of a sampled selection
GREEDY_UPDATE_NS = 300.0  # bringing one gain of an exact selection up to date, before its visits
GREEDY_FACE_NS = 0.25  # comparing its window with one face of a chosen box
