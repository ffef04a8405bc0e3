"""The coefficients of every price: nanoseconds on one core, for the `cpu` backend.

`benchmarks/calibrate.py` fits them to timings, and rewrites the numbers here. Each cost function
stands beside its algorithm. A coefficient can cost time and never the guarantee, but to change one
changes seeded results.
"""

# A run of trials. A field is a number that the float32 filter reads for a body.
SAMPLING_NS = 580_000  # the host's work for a run
PILOT_NS = 630_000  # and for a pilot
STAGE_NS = 50_000  # and for a stage
INDEXING_NS = 170  # a body's place in the index
INDEXING_FIELD_NS = 10
DRAW_NS = 52  # a point of a body
DRAW_FIELD_NS = 2.3
BOX_DRAW_FIELD_NS = 0.58  # where that body is a box
BOUNDING_BOX_DRAW_NS = 36  # a point of the bounding box or of a cell
BOUNDING_BOX_DRAW_AXIS_NS = 2.4
COVER_NS = 13  # testing a body that holds the point
COVER_FIELD_NS = 0.22
UNFILTERED_FIELD_NS = 1.5  # where it has more walls than the filter takes
SCAN_FIELD_NS = 0.0066  # passing a body that the index cannot rule out
LOOKUP_AXIS_NS = 0.67  # looking a point up in the index
INDEXED_AXIS_NS = 0.0043  # passing a body that the index rules out
SUMMARISED_AXIS_NS = 0.001  # the same among many small bodies, which are sorted by place
LARGE_FRONT_AXIS_NS = 0.0049  # the same in a front whose index does not stay in the cache
FALSE_MATCH_NS = 0.99  # testing a body that a vast bounding box keeps it from ruling out
FALSE_MATCH_FIELD_NS = 0.57
RANDOM_TEST_NS = 3.1  # a step of ApproxUnion
RANDOM_TEST_FIELD_NS = 0.26
ASKING_NS = 21  # placing a point in the bounding box of another scene

# A trial on a formula. A group of trials shares the work on variables and terms.
TERM_DRAW_NS = 22
LITERAL_DRAW_NS = 5.2
ASSIGNMENT_DRAW_NS = 3
TERM_COVER_NS = 2
VARIABLE_NS = 26
WEIGHTED_VARIABLE_NS = 130
TERM_SCAN_NS = 1.1
LITERAL_SCAN_NS = 3.9

# Lines. A member is one body in one pillar's list.
LINES_NS = 1_900_000  # the host's work to plan a run
ROUND_NS = 430_000  # and for a round
FORM_NS = 220  # a body's set-up
FORM_FIELD_NS = 26
MEMBER_NS = 43
CHORD_NS = 0.64  # a line through one member

# Exact volumes of boxes. A visit is one box in one cell of a dissection.
EXACT_NS = 70_000  # the host's work for one launch
SWEEP_NS = 13  # sweeping a front of n points, for each of n log2(n)
EXCLUSIVE_SWEEP_NS = 21  # the same with all exclusive volumes
VISIT_NS = 6.3  # in a dissection that is taken to its end
VISIT_AXIS_NS = 0.12
GENERAL_VISIT_NS = 36  # the same for boxes that are no front
GENERAL_VISIT_AXIS_NS = 0.5
PASS_NS = 24_000  # the host's work around a pass that leaves cells to sample
PASS_VISIT_NS = 7.2
PASS_VISIT_AXIS_NS = 0.7
WINDOWS_NS = 380_000  # the host's work around the dissection of many windows
WINDOW_NS = 7_500  # and for each of them
LOOKING_NS = 2  # asking whether a box reaches into a window
SUBSET_AXIS_NS = 160  # inclusion and exclusion in integers, for each subset

# Many volumes at once.
NARROWING_NS = 15_000  # bounding one box's exclusive part
NARROWING_PAIR_AXIS_NS = 0.05
LOOK_NS = 490_000  # the host's work for a look at all entries
LOOK_ENTRY_NS = 190
GREEDY_STEP_NS = 55_000  # the host's work for one body of a sampled selection
HOLDERS_TRIAL_NS = 24  # and for one of its trials
HOLDER_NS = 0.33  # one body's bit for one of its points
GREEDY_AXIS_NS = 20  # setting a box up for an exact selection
GREEDY_UPDATE_NS = 350  # bringing its gain up to date, apart from the visits
GREEDY_FACE_NS = 0.25  # comparing its window with one face of a chosen box
