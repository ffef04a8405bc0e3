"""The coefficients of every price: nanoseconds on one core, for the `cpu` backend.

`benchmarks/calibrate.py` fits them to timings, and rewrites the numbers here. Each cost function
stands beside its algorithm. A coefficient can cost time and never the guarantee, but to change one
changes seeded results.
"""

# A run of trials. A field is a number that the float32 filter reads for a body.
SAMPLING_NS = 370_000.0  # the host's work for a run
PILOT_NS = 400_000.0  # and for a pilot
STAGE_NS = 57_000.0  # and for a stage
INDEXING_NS = 73.0  # a body's place in the index
INDEXING_FIELD_NS = 13.0
DRAW_NS = 41.0  # a point of a body
DRAW_FIELD_NS = 1.5
BOX_DRAW_FIELD_NS = 0.92  # where that body is a box
BOUNDING_BOX_DRAW_NS = 25.0  # a point of the bounding box or of a cell
BOUNDING_BOX_DRAW_AXIS_NS = 2.6
COVER_NS = 6.9  # testing a body that holds the point
COVER_FIELD_NS = 0.23
UNFILTERED_FIELD_NS = 1.7  # where it has more walls than the filter takes
SCAN_FIELD_NS = 0.005  # passing a body that the index cannot rule out
NONCONVEX_FIELD_NS = 0.045  # the same for one that is not convex
LOOKUP_AXIS_NS = 0.48  # looking a point up in the index
INDEXED_AXIS_NS = 0.0013  # passing a body that the index rules out
SUMMARISED_AXIS_NS = 0.0021  # the same among many small bodies, which are sorted by place
LARGE_FRONT_AXIS_NS = 0.0048  # the same in a front whose index does not stay in the cache
FALSE_MATCH_NS = 0.49  # testing a body that a vast bounding box keeps it from ruling out
FALSE_MATCH_FIELD_NS = 0.58
RANDOM_TEST_NS = 1.9  # a step of ApproxUnion
RANDOM_TEST_FIELD_NS = 0.16
ASKING_NS = 12.0  # placing a point in the bounding box of another scene

# A trial on a formula. A group of trials shares the work on variables and terms.
TERM_DRAW_NS = 15.0
LITERAL_DRAW_NS = 2.9
ASSIGNMENT_DRAW_NS = 0.96
TERM_COVER_NS = 2.6
VARIABLE_NS = 41.0
WEIGHTED_VARIABLE_NS = 150.0
TERM_SCAN_NS = 0.24
LITERAL_SCAN_NS = 3.2

# Lines. A member is one body in one pillar's list.
LINES_NS = 1_200_000.0  # the host's work to plan a run
ROUND_NS = 340_000.0  # and for a round
FORM_NS = 41.0  # the set-up of a ball, or of an ellipsoid along the axes
GENERAL_FORM_NS = 370.0  # and of any other body
FORM_FIELD_NS = 25.0
MEMBER_NS = 36.0
CHORD_NS = 0.37  # a line through one member

# Exact volumes of boxes. A visit is one box in one cell of a dissection.
EXACT_NS = 49_000.0  # the host's work for one launch
SWEEP_NS = 9.8  # sweeping a front of n points, for each of n log2(n)
EXCLUSIVE_SWEEP_NS = 40.0  # the same with all exclusive volumes
VISIT_NS = 3.7  # in a dissection that is taken to its end
VISIT_AXIS_NS = 0.048
GENERAL_VISIT_NS = 37.0  # the same for boxes that are no front
GENERAL_VISIT_AXIS_NS = 0.42
PASS_NS = 5_200.0  # the host's work around a pass that leaves cells to sample
PASS_VISIT_NS = 9.3
PASS_VISIT_AXIS_NS = 0.16
WINDOWS_NS = 240_000.0  # the host's work around the dissection of many windows
WINDOW_NS = 4_600.0  # and for each of them
LOOKING_NS = 1.6  # asking whether a box reaches into a window
SUBSET_AXIS_NS = 100.0  # inclusion and exclusion in integers, for each subset

# Many volumes at once.
NARROWING_NS = 12_000.0  # bounding one box's exclusive part
NARROWING_PAIR_AXIS_NS = 0.046
LOOK_NS = 300_000.0  # the host's work for a look at all entries
LOOK_ENTRY_NS = 110.0
GREEDY_STEP_NS = 40_000.0  # the host's work for one body of a sampled selection
HOLDERS_TRIAL_NS = 43.0  # and for one of its trials
HOLDER_NS = 0.46  # one body's bit for one of its points
GREEDY_AXIS_NS = 20.0  # setting a box up for an exact selection
GREEDY_UPDATE_NS = 350.0  # bringing its gain up to date, apart from the visits
GREEDY_FACE_NS = 0.25  # comparing its window with one face of a chosen box
