// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>

namespace gr::zakotfs {

/// Computes out = gain in, and limits each magnitude to 0.999 without changing its phase.
/// `out` may be `in`. Throws std::invalid_argument if their sizes differ.
void scale_and_limit(std::span<const cfloat> in, float gain, std::span<cfloat> out);

}  // namespace gr::zakotfs
