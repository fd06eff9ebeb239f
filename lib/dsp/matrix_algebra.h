// SPDX-License-Identifier: GPL-3.0-or-later
// Products and factorisations of the small matrices of the channel learner. The factorisations
// work in double precision inside, because an SNR of 50 dB would use up all of a float's digits.
#pragma once

#include <gnuradio/zakotfs/dsp/matrix.h>

namespace gr::zakotfs {

/// Returns a b. It sums over the rows of b or the columns of a, whichever are fewer.
Matrix operator*(const Matrix& a, const Matrix& b);

/// Returns the conjugate transpose.
Matrix adjoint(const Matrix& a);

/// Returns a with each column multiplied by its factor. Columns beyond the factors become zero.
Matrix scale_columns(Matrix a, std::span<const float> factors);

/// Adds factor times b to a.
void add_scaled(Matrix& a, float factor, const Matrix& b);

/// Returns the real part of the sum of conj(a) b down each column.
std::vector<float> column_products(const Matrix& a, const Matrix& b);

/// Returns the real part of the sum of conj(a) b over all entries.
double inner_product(const Matrix& a, const Matrix& b);

/// Returns the real part of the sum of the diagonal.
double trace(const Matrix& a);

/// The Cholesky factor L of a Hermitian matrix, with L L^H = A, and the inverse of L.
struct Cholesky {
    /// Factors scale a + ridge I, where a is positive semidefinite and the ridge is positive.
    Cholesky(const Matrix& a, double scale, double ridge);

    /// Returns A^-1.
    Matrix inverse() const { return adjoint(whitener) * whitener; }

    Matrix lower;
    Matrix whitener;
};

/// Returns B, with at least one column, such that no diagonal entry of a - B B^H exceeds `least`.
/// This is the Cholesky factorisation with pivoting, stopped early.
Matrix low_rank_factor(const Matrix& a, double least);

}  // namespace gr::zakotfs
