/* Everything that is compiled once for each instruction set. The including file sets LANES, ROUTINES, NAME. */
#include "kernel.h"
#include "simd.h"
#include "functions.h"

#include "updates.h"
#include "bands.h"
#include "solver.h"
#include "paper.h"
#include "holes.h"
#include "values.h"
#include "pyramid.h"
#include "colour.h"
#include "outliers.h"

#include "nearest.h"
#include "match.h"
#include "transforms.h"
#include "filter.h"
#include "strips.h"
#include "shrink.h"
#include "spots.h"
#include "track.h"
#include "cubes.h"
#include "blocks.h"
#include "ranks.h"
#include "features.h"
#include "removed.h"
#include "perceptron.h"
#include "check.h"

#include "convolve.h"

const Routines ROUTINES = {
    NAME, start, fast_iterations, paper_iteration, smooth_holes, resample, mix, standing_out, find_spots,
    restore_spots, describe_blocks, examine, find_shares, match, shrink, follow, match_cubes, shrink_cubes,
    add_convolution, plane_features, to_unit, from_unit, largest_size, map_values, blend, with_coarse, move_back,
};
