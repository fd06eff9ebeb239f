// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <complex>

namespace gr::zakotfs {

/// One complex float32 sample or symbol; the same type as GNU Radio's gr_complex.
using cfloat = std::complex<float>;

}  // namespace gr::zakotfs
