// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "dsp/sample_ops.h"

namespace gr::zakotfs {

/// Estimates the receiver's DC offset, which falls on an occupied subcarrier.
///
/// The mean of a block of n samples measures the offset, but the signal near DC disturbs it with a
/// variance R = power / (fill n). A scalar Kalman filter averages the means of successive blocks:
///
///     gain = P / (P + R),    offset += gain (mean - offset),    P = gain R + Q.
///
/// A mean that is too far from the estimate to be noise restarts the filter. The estimate's own
/// error would limit the SNR on few subcarriers, so the result is shrunk by 1 - P / |offset|^2,
/// which makes it zero when it is no larger than that error.
class DcTracker {
public:
    /// `fill` is the signal's bandwidth as a fraction of the sample rate.
    explicit DcTracker(float fill) : fill_(fill) {}

    /// Takes the next block of samples, and returns the new estimate.
    cfloat update(std::span<const cfloat> samples) {
        // This is Q / R. The gain settles near its square root, so about 10 blocks are averaged.
        constexpr float kDrift = 0.01f;
        // The normalised squared innovation is exponential, so this has a false-alarm rate of
        // e^-16.
        constexpr float kGate = 16;
        const Moments m = moments(samples);
        const float mean_variance = m.variance / (fill_ * float(samples.size())) + 1e-36f;
        variance_ += kDrift * mean_variance;
        const bool jumped = std::norm(m.mean - offset_) > kGate * (variance_ + mean_variance);
        const float gain = jumped ? 1 : variance_ / (variance_ + mean_variance);
        offset_ += gain * (m.mean - offset_);
        variance_ = gain * mean_variance;
        return offset();
    }

    cfloat offset() const {
        const float power = std::norm(offset_);
        return power > variance_ ? offset_ * (1 - variance_ / power) : cfloat(0);
    }

private:
    float fill_;
    float variance_ = 0;
    cfloat offset_ = 0;
};

}  // namespace gr::zakotfs
