// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/fft.h"
#include "dsp/sample_ops.h"

#include <algorithm>
#include <cstdint>

namespace gr::zakotfs {

/// The most recent samples of a stream, addressed by their index in it. Negative indices read zero.
class SampleWindow {
public:
    /// Keeps `history` samples before the newest, and accepts up to that many at a time.
    /// end() excludes the newest `held` samples, which the writer may still edit.
    explicit SampleWindow(int history, int held = 0)
        : history_(history), held_(held), data_(4 * history), first_(-history) {}

    /// Appends samples, and replaces those that are not finite with zero.
    void append(std::span<const cfloat> in) { copy_finite(in, extend(in.size())); }

    /// Appends `count` samples, and returns the place where the caller must write them.
    cfloat* extend(size_t count) {
        if (end_ - first_ + int64_t(count) > int64_t(data_.size())) {
            // An even shift keeps even indices aligned for FFTW.
            const int64_t shift = (end_ - history_ - first_) & ~int64_t{1};
            std::copy(data_.begin() + shift, data_.begin() + (end_ - first_), data_.begin());
            first_ += shift;
        }
        end_ += int64_t(count);
        return data_.data() + (end_ - first_) - count;
    }

    int64_t end() const { return end_ - held_; }
    std::span<const cfloat> at(int64_t index, size_t count) const {
        return {&data_[index - first_], count};
    }
    std::span<cfloat> edit(int64_t index, size_t count) { return {&data_[index - first_], count}; }

private:
    int history_;
    int held_;
    Aligned<cfloat> data_;
    int64_t first_;
    int64_t end_ = 0;
};

}  // namespace gr::zakotfs
