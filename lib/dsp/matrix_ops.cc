// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/matrix_ops.h"

#include "dsp/targets.h"

#undef HWY_TARGET_INCLUDE
#define HWY_TARGET_INCLUDE "dsp/matrix_ops.cc"
#include <hwy/foreach_target.h>

#include "dsp/lanes-inl.h"

#include <algorithm>
#include <cmath>

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE {

using namespace lanes;
constexpr int kTile = Matrix::kTile;

HWY_INLINE Complex load_at(const Matrix::Tile* row, int column) {
    const Matrix::Tile& tile = row[column / kTile];
    return {load(tile.re + column % kTile), load(tile.im + column % kTile)};
}

HWY_INLINE void store_at(Complex x, Matrix::Tile* row, int column) {
    store(x.re, row[column / kTile].re + column % kTile);
    store(x.im, row[column / kTile].im + column % kTile);
}

// Computes the product a b, and passes each vector of it to put(row, column, lanes), last columns
// first. Working on four rows at a time hides the latency of the multipliers.
template <class Put>
HWY_INLINE void product(const Matrix& a, const Matrix& b, int rows, Put put) {
    constexpr int kRows = 4;
    const int stride = b.tiles();
    for (int column = stride * kTile - kLanes; column >= 0; column -= kLanes)
        for (int row = 0; row < rows; row += kRows) {
            // The padding of b's last tile is zero, so there is nothing to sum there.
            const int inner = column < b.columns() ? std::min(a.columns(), b.rows()) : 0;
            Complex total[kRows];
            const Matrix::Tile* left[kRows];
            HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) {
                total[r] = zero();
                left[r] = a.row(std::min(row + r, rows - 1));
            }
            const Matrix::Tile* right = b.row(0);
            for (int t = 0; t * kTile < inner; ++t) {
                // A large `a` comes from the last cache level, so the next rows are fetched now.
                HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) {
                    const Matrix::Tile& next = a.row(std::min(row + kRows + r, rows - 1))[t];
                    __builtin_prefetch(next.re);
                    __builtin_prefetch(next.im);
                }
                for (int i = 0, end = std::min(kTile, inner - t * kTile); i < end; ++i) {
                    const Complex x = load_at(right, column);
                    right += stride;
                    HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) {
                        const Complex factor = {splat(left[r][t].re[i]), splat(left[r][t].im[i])};
                        total[r] = mul_add(x, factor, total[r]);
                    }
                }
            }
            HWY_UNROLL(4) for (int r = 0; r < kRows; ++r) {
                if (row + r < rows) put(row + r, column, total[r]);
            }
        }
}

void multiply_lanes(const Matrix& a, const Matrix& b, int rows, Matrix& out) {
    out.reshape(rows, b.columns());
    product(a, b, rows, [&](int r, int c, Complex x) HWY_ATTR { store_at(x, out.row(r), c); });
}

// Stores a whole vector, whose spare lanes spill into the following rows. The caller must therefore
// go through the rows in ascending order, and through the columns in descending order.
HWY_INLINE void store_term(Complex x, int row, int column, int rows, int frames, cfloat* out) {
    const int frame = column % kTile;
    const int count = std::min(kLanes, frames - frame);
    if (count <= 0) return;
    cfloat* to = out + (column / kTile * rows + row) * frames + frame;
    if ((rows - row) * frames >= frame + kLanes) return store(x, to);
    cfloat some[kLanes];
    store(x, some);
    std::copy_n(some, count, to);
}

void multiply_into_terms_lanes(const Matrix& a, const Matrix& b, int frames, cfloat* out) {
    const int rows = a.rows();
    product(a, b, rows,
            [&](int r, int c, Complex x) HWY_ATTR { store_term(x, r, c, rows, frames, out); });
}

void interpolate_into_terms_lanes(const Matrix& samples, std::span<const float> stencils,
                                  int stride, int rows, int frames, cfloat* out) {
    for (int column = samples.tiles() * kTile - kLanes; column >= 0; column -= kLanes)
        for (int first = 0, row = 0; row < rows; ++first) {
            Complex near[kStencil];
            HWY_UNROLL(6) for (int j = 0; j < kStencil; ++j) {
                near[j] = load_at(samples.row(first + j), column);
            }
            for (int step = 0; step < stride && row < rows; ++step, ++row) {
                Complex total = zero();
                HWY_UNROLL(6) for (int j = 0; j < kStencil; ++j) {
                    total = mul_add(near[j], splat(stencils[step * kStencil + j]), total);
                }
                store_term(total, row, column, rows, frames, out);
            }
        }
}

Fit fit_lanes(const Matrix& z, const float* rows, const float* columns) {
    using Bits = hn::RebindToSigned<Tag>;
    const Real one = splat(1.0f);
    Real energy = splat(0.0f), mantissa = one;
    auto exponent = hn::Zero(Bits());
    // The sum of logs is the log of a product, kept in range by moving its exponent aside.
    for (int c = 0; c < z.columns(); c += kLanes)
        for (int r = 0; r < z.rows(); ++r) {
            const Real variance = hn::MulAdd(splat(rows[r]), load(columns + c), one);
            energy += norm(load_at(z.row(r), c)) / variance;
            const auto bits = hn::BitCast(Bits(), mantissa * variance);
            const auto power = hn::ShiftRight<23>(bits) - hn::Set(Bits(), 127);
            exponent += power;
            mantissa = hn::BitCast(Tag(), bits - hn::ShiftLeft<23>(power));
        }
    float mantissas[kLanes];
    float product = 1;
    store(mantissa, mantissas);
    for (float m : mantissas) product *= m;
    return {sum(energy), std::log(product) + 0.69314718f * sum(hn::ConvertTo(Tag(), exponent))};
}

void shrink_lanes(Matrix& z, const float* rows, const float* columns) {
    const Real one = splat(1.0f);
    for (int r = 0; r < z.rows(); ++r)
        for (int c = 0; c < z.columns(); c += kLanes) {
            const Real variance = hn::MulAdd(splat(rows[r]), load(columns + c), one);
            store_at(load_at(z.row(r), c) * (one / variance), z.row(r), c);
        }
}

}  // namespace gr::zakotfs::HWY_NAMESPACE
HWY_AFTER_NAMESPACE();

#if HWY_ONCE
namespace gr::zakotfs {

HWY_EXPORT(multiply_lanes);
HWY_EXPORT(multiply_into_terms_lanes);
HWY_EXPORT(interpolate_into_terms_lanes);
HWY_EXPORT(fit_lanes);
HWY_EXPORT(shrink_lanes);

void multiply(const Matrix& a, const Matrix& b, int rows, Matrix& out) {
    HWY_DYNAMIC_DISPATCH(multiply_lanes)(a, b, rows, out);
}

void multiply_into_terms(const Matrix& a, const Matrix& b, int frames, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(multiply_into_terms_lanes)(a, b, frames, out);
}

void interpolate_into_terms(const Matrix& samples, std::span<const float> stencils, int stride,
                            int rows, int frames, cfloat* out) {
    HWY_DYNAMIC_DISPATCH(interpolate_into_terms_lanes)
    (samples, stencils, stride, rows, frames, out);
}

Fit fit(const Matrix& z, const float* rows, const float* columns) {
    return HWY_DYNAMIC_DISPATCH(fit_lanes)(z, rows, columns);
}

void shrink(Matrix& z, const float* rows, const float* columns) {
    HWY_DYNAMIC_DISPATCH(shrink_lanes)(z, rows, columns);
}

}  // namespace gr::zakotfs
#endif
