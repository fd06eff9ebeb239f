// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/types.h>

#include <span>
#include <vector>

namespace gr::zakotfs {

/// A complex matrix laid out for SIMD: each row is a run of tiles of 16 columns, real parts
/// apart from imaginary ones. Columns past the last are zero.
class Matrix {
public:
    static constexpr int kTile = 16;
    struct alignas(64) Tile {
        float re[kTile] = {};
        float im[kTile] = {};
    };

    Matrix() = default;
    /// `values` are given row by row. If it is empty, the matrix is zero.
    Matrix(int rows, int columns, std::span<const cfloat> values = {});

    /// Changes the shape within the storage it was made with. The values become unspecified.
    void reshape(int rows, int columns);
    void assign(std::span<const cfloat> values);

    int rows() const { return rows_; }
    int columns() const { return columns_; }
    int tiles() const { return (columns_ + kTile - 1) / kTile; }
    Tile* row(int r) { return &data_[r * tiles()]; }
    const Tile* row(int r) const { return &data_[r * tiles()]; }
    cfloat at(int r, int c) const {
        const Tile& tile = row(r)[c / kTile];
        return {tile.re[c % kTile], tile.im[c % kTile]};
    }
    void set(int r, int c, cfloat value) {
        Tile& tile = row(r)[c / kTile];
        tile.re[c % kTile] = value.real();
        tile.im[c % kTile] = value.imag();
    }

private:
    int rows_ = 0;
    int columns_ = 0;
    std::vector<Tile> data_;
};

}  // namespace gr::zakotfs
