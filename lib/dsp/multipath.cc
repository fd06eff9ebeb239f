// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/dsp/multipath.h>

#include "check.h"
#include "dsp/phasor.h"
#include "dsp/sample_ops.h"

#include <algorithm>
#include <cmath>

namespace gr::zakotfs {
namespace {

constexpr int kTaps = 2 * kInterpolatorLatency;
// Samples are processed in chunks of this length.
constexpr int kChunk = 1024;
// The resampler tabulates this many fractional delays, and interpolates linearly between them.
constexpr int kPhases = 256;

// Returns the Kaiser-windowed sinc interpolator's weight for a sample `x` samples away.
float windowed_sinc(double x) {
    constexpr double kBeta = 8;
    const double edge = x / kInterpolatorLatency;
    const double angle = std::numbers::pi * x;
    if (std::abs(edge) >= 1) return 0;
    static const double middle = std::cyl_bessel_i(0, kBeta);
    const double window = std::cyl_bessel_i(0, kBeta * std::sqrt(1 - edge * edge)) / middle;
    return float(x == 0 ? 1 : window * std::sin(angle) / angle);
}

}  // namespace

Multipath::Multipath(std::span<const double> delays) {
    for (double delay : delays) {
        require(delay >= 0 && delay <= 1 << 20, "a path's delay must be from 0 to 2^20 samples");
        Path& path = paths_.emplace_back();
        path.delay = delay + kInterpolatorLatency;
        const bool whole = delay == std::floor(delay);
        path.lag = whole ? int(path.delay) : int(delay) + 1;
        for (int k = 0; k < (whole ? 1 : kTaps); ++k)
            path.taps.push_back(windowed_sinc(path.lag + k - path.delay));
        history_ = std::max(history_, path.lag + int(path.taps.size()));
    }
    re_.resize(history_ + kChunk);
    im_.resize(history_ + kChunk);
}

void Multipath::set_paths(std::span<const cfloat> gains, std::span<const double> dopplers) {
    const size_t rays = paths_.empty() ? 1 : std::max<size_t>(gains.size() / paths_.size(), 1);
    require(rays <= kMaxRays, "a path has at most 64 rays");
    require_size("gains", gains.size(), rays * paths_.size());
    require_size("dopplers", dopplers.size(), gains.size());
    gains_.assign(gains.begin(), gains.end());
    dopplers_.assign(dopplers.begin(), dopplers.end());
    turns_.clear();
    for (double doppler : dopplers) {
        const std::complex<double> step = std::polar(1.0, 2 * std::numbers::pi * doppler);
        std::complex<double> turn = 1;
        for (size_t n = 0; n < kRayTurns; ++n) {
            turns_.push_back(cfloat(turn));
            turn *= step;
        }
    }
    time_ = 0;
}

void Multipath::apply(std::span<const cfloat> in, std::span<cfloat> out) {
    require_size("the output", out.size(), in.size());
    for (size_t done = 0; done < in.size(); done += kChunk) {
        const int count = int(std::min<size_t>(kChunk, in.size() - done));
        for (int n = 0; n < count; ++n) {
            re_[history_ + n] = in[done + n].real();
            im_[history_ + n] = in[done + n].imag();
        }
        cfloat total[kChunk];
        const size_t groups = (count + kPathGroup - 1) / kPathGroup;
        const auto is_zero = [&](const std::vector<float>& part) {
            return std::none_of(&part[0], &part[0] + history_ + count,
                                [](float x) { return x != 0; });
        };
        const bool is_silent = gains_.empty() || (is_zero(re_) && is_zero(im_));
        for (size_t i = 0; i < paths_.size() && !is_silent; ++i) {
            const Path& path = paths_[i];
            const size_t rays = gains_.size() / paths_.size();
            const auto dopplers = std::span(dopplers_).subspan(i * rays, rays);
            cfloat gains[kMaxRays];
            for (size_t r = 0; r < rays; ++r)
                gains[r] =
                    gains_[i * rays + r] * phasor(dopplers[r] * (double(time_) - path.delay));
            add_path(&re_[history_ - path.lag], &im_[history_ - path.lag], path.taps, gains,
                     std::span(turns_).subspan(i * rays * kRayTurns, rays * kRayTurns),
                     {total, groups * kPathGroup});
        }
        std::copy_n(total, count, &out[done]);
        for (std::vector<float>* part : {&re_, &im_})
            std::shift_left(part->begin(), part->begin() + history_ + count, count);
        time_ += count;
    }
}

ClockOffset::ClockOffset(double ppm) : step_(1 + ppm * 1e-6), window_(kTaps + kChunk) {
    require(std::abs(ppm) <= 1e4, "the clock offset must be within +-10,000 ppm");
    for (int phase = 0; phase <= kPhases; ++phase)
        for (int k = 0; k < kTaps; ++k)
            table_.push_back(windowed_sinc(k + 1 - kInterpolatorLatency - double(phase) / kPhases));
}

size_t ClockOffset::max_output(size_t count) const { return size_t(double(count) / step_) + 2; }

size_t ClockOffset::apply(std::span<const cfloat> in, std::span<cfloat> out) {
    require(out.size() >= max_output(in.size()), "the output is shorter than max_output");
    size_t written = 0;
    for (size_t done = 0; done < in.size(); done += kChunk) {
        const int count = int(std::min<size_t>(kChunk, in.size() - done));
        std::copy_n(&in[done], count, &window_[kTaps]);
        for (;; ++made_) {
            // This is the position of the next output sample within the chunk.
            const double t = double(made_) * step_ - double(taken_);
            if (!(t < count)) break;
            const int newest = int(t);
            const double phase = (t - newest) * kPhases;
            const float* taps = &table_[int(phase) * kTaps];
            const float blend = float(phase - int(phase));
            cfloat total = 0;
            for (int k = 0; k < kTaps; ++k)
                total += window_[newest + 1 + k] * (taps[k] + blend * (taps[kTaps + k] - taps[k]));
            out[written++] = total;
        }
        std::shift_left(window_.begin(), window_.begin() + kTaps + count, count);
        taken_ += count;
    }
    return written;
}

}  // namespace gr::zakotfs
