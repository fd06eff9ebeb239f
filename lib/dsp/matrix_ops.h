// SPDX-License-Identifier: GPL-3.0-or-later
// The SIMD steps of the pilot estimator. `columns` arrays are padded with zeros to whole tiles.
#pragma once

#include <gnuradio/zakotfs/dsp/matrix.h>

namespace gr::zakotfs {

/// Multiplies the first `rows` rows of a by b. The inner sum runs over the rows of b or the columns
/// of a, whichever are fewer.
void multiply(const Matrix& a, const Matrix& b, int rows, Matrix& out);

/// Multiplies a by b into a channel (P, K, F): column 16 p + f of row i goes to out[p, i, f].
void multiply_into_terms(const Matrix& a, const Matrix& b, int frames, cfloat* out);

constexpr int kStencil = 6;

/// Interpolates the rows of `samples` into a channel with the same layout. Row i of the result is
/// sum_j stencils[i % stride, j] samples[i / stride + j].
void interpolate_into_terms(const Matrix& samples, std::span<const float> stencils, int stride,
                            int rows, int frames, cfloat* out);

struct Fit {
    float energy;        ///< sum |z|^2 / variance
    float log_variance;  ///< sum log variance
};

/// Returns the two sums of the Gaussian log-likelihood of z, if its entries are independent and
/// entry (a, b) has variance 1 + rows[a] columns[b].
Fit fit(const Matrix& z, const float* rows, const float* columns);

/// Divides each entry of z by that variance.
void shrink(Matrix& z, const float* rows, const float* columns);

}  // namespace gr::zakotfs
