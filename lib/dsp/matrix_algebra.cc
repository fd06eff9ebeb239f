// SPDX-License-Identifier: GPL-3.0-or-later
#include "dsp/matrix_algebra.h"

#include "dsp/matrix_ops.h"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace gr::zakotfs {
namespace {

using cdouble = std::complex<double>;
constexpr int kTile = Matrix::kTile;

// Returns the sum of a[i] conj(b[i]).
cdouble dot(const cdouble* a, const cdouble* b, int count) {
    cdouble total = 0;
    for (int i = 0; i < count; ++i) total += a[i] * std::conj(b[i]);
    return total;
}

}  // namespace

Matrix operator*(const Matrix& a, const Matrix& b) {
    Matrix out(a.rows(), b.columns());
    multiply(a, b, a.rows(), out);
    return out;
}

Matrix adjoint(const Matrix& a) {
    Matrix out(a.columns(), a.rows());
    for (int r = 0; r < a.rows(); ++r)
        for (int c = 0; c < a.columns(); ++c) out.set(c, r, std::conj(a.at(r, c)));
    return out;
}

Matrix scale_columns(Matrix a, std::span<const float> factors) {
    std::vector<float> padded(a.tiles() * kTile);
    std::copy_n(factors.begin(), std::min<size_t>(factors.size(), a.columns()), padded.begin());
    for (int r = 0; r < a.rows(); ++r)
        for (int t = 0; t < a.tiles(); ++t) {
            Matrix::Tile& tile = a.row(r)[t];
            for (int i = 0; i < kTile; ++i) {
                tile.re[i] *= padded[t * kTile + i];
                tile.im[i] *= padded[t * kTile + i];
            }
        }
    return a;
}

void add_scaled(Matrix& a, float factor, const Matrix& b) {
    for (int t = 0; t < a.rows() * a.tiles(); ++t) {
        Matrix::Tile& to = a.row(0)[t];
        const Matrix::Tile from = b.row(0)[t];
        for (int i = 0; i < kTile; ++i) {
            to.re[i] += factor * from.re[i];
            to.im[i] += factor * from.im[i];
        }
    }
}

std::vector<float> column_products(const Matrix& a, const Matrix& b) {
    std::vector<float> sums(a.tiles() * kTile);
    for (int t = 0; t < a.tiles(); ++t) {
        float total[kTile] = {};
        for (int r = 0; r < a.rows(); ++r) {
            const Matrix::Tile& x = a.row(r)[t];
            const Matrix::Tile& y = b.row(r)[t];
            for (int i = 0; i < kTile; ++i) total[i] += x.re[i] * y.re[i] + x.im[i] * y.im[i];
        }
        std::ranges::copy(total, &sums[t * kTile]);
    }
    sums.resize(a.columns());
    return sums;
}

double inner_product(const Matrix& a, const Matrix& b) {
    const auto sums = column_products(a, b);
    return std::accumulate(sums.begin(), sums.end(), 0.0);
}

double trace(const Matrix& a) {
    double total = 0;
    for (int i = 0; i < a.rows(); ++i) total += a.at(i, i).real();
    return total;
}

Cholesky::Cholesky(const Matrix& a, double scale, double ridge)
    : lower(a.rows(), a.rows()), whitener(a.rows(), a.rows()) {
    const int size = a.rows();
    std::vector<cdouble> factor(size * size);
    std::vector<double> reciprocals(size);
    for (int r = 0; r < size; ++r) {
        cdouble* const row = &factor[r * size];
        for (int c = 0; c < r; ++c)
            row[c] =
                (scale * cdouble(a.at(r, c)) - dot(row, &factor[c * size], c)) * reciprocals[c];
        // Rounding can leave `a` slightly indefinite, but no true pivot is below the ridge.
        const double pivot = scale * a.at(r, r).real() - dot(row, row, r).real();
        row[r] = std::sqrt(std::max(pivot, 0.0) + ridge);
        reciprocals[r] = 1 / row[r].real();
        for (int c = 0; c <= r; ++c) lower.set(r, c, cfloat(row[c]));
    }
    // Forward substitution finds each column of the inverse. `column` holds its conjugate.
    std::vector<cdouble> column(size);
    for (int c = 0; c < size; ++c)
        for (int r = c; r < size; ++r) {
            const cdouble known = dot(&factor[r * size + c], &column[c], r - c);
            const cdouble value = (r == c ? 1.0 : -known) * reciprocals[r];
            column[r] = std::conj(value);
            whitener.set(r, c, cfloat(value));
        }
}

Matrix low_rank_factor(const Matrix& a, double least) {
    const int size = a.rows();
    std::vector<cdouble> factor(size * size);
    std::vector<double> left(size);
    for (int i = 0; i < size; ++i) left[i] = a.at(i, i).real();
    int rank = 0;
    for (; rank < size; ++rank) {
        const int pivot = int(std::ranges::max_element(left) - left.begin());
        if (!(left[pivot] > (rank ? least : 0))) break;
        const double scale = 1 / std::sqrt(left[pivot]);
        for (int r = 0; r < size; ++r) {
            cdouble* const row = &factor[r * size];
            row[rank] = (cdouble(a.at(r, pivot)) - dot(row, &factor[pivot * size], rank)) * scale;
            left[r] -= std::norm(row[rank]);
        }
    }
    Matrix out(size, std::max(rank, 1));
    for (int r = 0; r < size; ++r)
        for (int c = 0; c < rank; ++c) out.set(r, c, cfloat(factor[r * size + c]));
    return out;
}

}  // namespace gr::zakotfs
