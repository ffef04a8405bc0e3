"""The coefficients of every price: nanoseconds on one core, for the `cpu` backend.

`benchmarks/calibrate.py` fits them to timings, and rewrites the numbers here. Each cost function
stands beside its algorithm. A coefficient can cost time and never the guarantee, but to change one
changes seeded results.
"""

# A run of trials. A field is a number that the float32 filter reads for a body.
SAMPLING_NS = 300_000  # the host's work for a run
PILOT_NS = 330_000  # and for a pilot
STAGE_NS = 53_000  # and for a stage
INDEXING_NS = 92  # a body's place in the index
INDEXING_FIELD_NS = 8.5
DRAW_NS = 42  # a point of a body
DRAW_FIELD_NS = 1.7
BOX_DRAW_FIELD_NS = 0.67  # where that body is a box
BOUNDING_BOX_DRAW_NS = 26  # a point of the bounding box or of a cell
BOUNDING_BOX_DRAW_AXIS_NS = 2.6
COVER_NS = 5.9  # testing a body that holds the point
COVER_FIELD_NS = 0.23
UNFILTERED_FIELD_NS = 1.5  # where it has more walls than the filter takes
SCAN_FIELD_NS = 0.0042  # passing a body that the index cannot rule out
NONCONVEX_FIELD_NS = 0.045  # the same for one that is not convex
LOOKUP_AXIS_NS = 0.6  # looking a point up in the index
INDEXED_AXIS_NS = 0.0008  # passing a body that the index rules out
SUMMARISED_AXIS_NS = 0.0016  # the same among many small bodies, which are sorted by place
LARGE_FRONT_AXIS_NS = 0.0062  # the same in a front whose index does not stay in the cache
FALSE_MATCH_NS = 0.54  # testing a body that a vast bounding box keeps it from ruling out
FALSE_MATCH_FIELD_NS = 0.5
RANDOM_TEST_NS = 2  # a step of ApproxUnion
RANDOM_TEST_FIELD_NS = 0.14
ASKING_NS = 14  # placing a point in the bounding box of another scene

# A trial on a formula. A group of trials shares the work on variables and terms.
TERM_DRAW_NS = 15
LITERAL_DRAW_NS = 2.1
ASSIGNMENT_DRAW_NS = 1.3
TERM_COVER_NS = 3.1
VARIABLE_NS = 31
WEIGHTED_VARIABLE_NS = 160
TERM_SCAN_NS = 0.32
LITERAL_SCAN_NS = 2.8

# Lines. A member is one body in one pillar's list.
LINES_NS = 1_100_000  # the host's work to plan a run
ROUND_NS = 280_000  # and for a round
FORM_NS = 100  # the set-up of a ball, or of an ellipsoid along the axes
GENERAL_FORM_NS = 1000  # and of any other body
FORM_FIELD_NS = 21
MEMBER_NS = 34
CHORD_NS = 0.32  # a line through one member

# Exact volumes of boxes. A visit is one box in one cell of a dissection.
EXACT_NS = 41_000  # the host's work for one launch
SWEEP_NS = 9.7  # sweeping a front of n points, for each of n log2(n)
EXCLUSIVE_SWEEP_NS = 41  # the same with all exclusive volumes
VISIT_NS = 3.6  # in a dissection that is taken to its end
VISIT_AXIS_NS = 0.06
GENERAL_VISIT_NS = 33  # the same for boxes that are no front
GENERAL_VISIT_AXIS_NS = 0.46
PASS_NS = 7_200  # the host's work around a pass that leaves cells to sample
PASS_VISIT_NS = 7.4
PASS_VISIT_AXIS_NS = 0.2
WINDOWS_NS = 200_000  # the host's work around the dissection of many windows
WINDOW_NS = 4_000  # and for each of them
LOOKING_NS = 1.8  # asking whether a box reaches into a window
SUBSET_AXIS_NS = 100  # inclusion and exclusion in integers, for each subset

# Many volumes at once.
NARROWING_NS = 12_000  # bounding one box's exclusive part
NARROWING_PAIR_AXIS_NS = 0.047
LOOK_NS = 240_000  # the host's work for a look at all entries
LOOK_ENTRY_NS = 140
GREEDY_STEP_NS = 36_000  # the host's work for one body of a sampled selection
HOLDERS_TRIAL_NS = 32  # and for one of its trials
HOLDER_NS = 0.52  # one body's bit for one of its points
GREEDY_AXIS_NS = 20  # setting a box up for an exact selection
GREEDY_UPDATE_NS = 390  # bringing its gain up to date, apart from the visits
GREEDY_FACE_NS = 0.25  # comparing its window with one face of a chosen box
