// SPDX-License-Identifier: GPL-3.0-or-later
#include "cleanup/sidelobe_canceller.h"

#include "dsp/phasor.h"
#include "sync/symbol_reader.h"

namespace gr::zakotfs {
namespace {

// A fit takes this many OFDM symbols, which fit in the gap that a transmitter leaves between
// bursts.
constexpr int kBlockSymbols = 3;
// A fit is made once in this many OFDM symbols, and is used from the next one on. By then a
// preamble and header of up to 14 symbols has been read, so it is known whether the fit saw a
// burst.
constexpr int kLookSymbols = 16;
// The lag comes from the generalized cross-correlation with phase transform (GCC-PHAT). Its peak
// is the share of the band over which the antennas agree. No tone reaches this share.
constexpr float kLeastShare = 0.1f;
// The peak must also be this many standard deviations over chance, which noise passes at one lag
// with a probability of exp(-3.6^2), or 2 in 10^6.
constexpr float kDeviations = 3.6f;
// If the filter gains less than 3 dB, it stays off. Preambles then get through as they are, and
// interference rejection combining in each slot does the rest.
constexpr float kLeastDepth = 2;
// This regularises the slope, which an interferer that is too narrow does not determine.
constexpr float kRidge = 1e-4f;

}  // namespace

SidelobeCanceller::SidelobeCanceller(const BurstConfig& config, int history)
    : size_(config.fft_size),
      block_(kBlockSymbols * size_),
      reach_(kBlockSymbols * config.carriers / 2 - 1),
      max_lag_(max_skew(config)),
      raw_(history),
      forward_(block_, Fft::kForward),
      inverse_(block_, Fft::kInverse),
      work_(block_),
      first_(block_),
      second_(block_),
      correlation_(block_),
      window_(block_, 1),
      next_look_(block_) {
    // With raised-cosine edges, a lag changes the spectrum's phase and little else.
    for (int n = 0; n < size_ / 2; ++n)
        window_[n] = window_[block_ - 1 - n] = (1 - phasor((n + 0.5) / size_).real()) / 2;
}

void SidelobeCanceller::process(const SampleWindow& reference, std::span<const cfloat> in,
                                SampleWindow& out) {
    raw_.append(in);
    for (; next_look_ <= raw_.end(); next_look_ += kLookSymbols * size_) {
        filter(reference, next_look_, out);
        if (looked_at_ >= 0) active_ = pending_;
        looked_at_ = next_look_;
        pending_ = fit(reference, looked_at_);
    }
    filter(reference, raw_.end(), out);
}

void SidelobeCanceller::note_burst(int64_t first, int64_t end) {
    if (looked_at_ > first) looked_at_ = -1;
    next_look_ = std::max(end + block_, raw_.end());
}

void SidelobeCanceller::filter(const SampleWindow& reference, int64_t end,
                               SampleWindow& out) const {
    const auto [lag, gain, slope, depth] = active_;
    const int64_t first = out.end();
    const int64_t count = end - (depth > 0 ? std::max(1 - lag, 0) : 0) - first;
    if (count <= 0) return;
    const cfloat* const x1 = raw_.at(first, count).data();
    cfloat* const y = out.extend(count);
    if (depth == 0) {
        std::copy_n(x1, count, y);
        return;
    }
    const cfloat* const x0 = reference.at(first - lag, count).data();
    for (int64_t n = 0; n < count; ++n)
        y[n] = x1[n] - gain * x0[n] - slope * (x0[n - 1] - x0[n + 1]);
}

SidelobeCanceller::Filter SidelobeCanceller::fit(const SampleWindow& reference, int64_t end) {
    for (Aligned<cfloat>* spectrum : {&first_, &second_}) {
        const auto block = (spectrum == &first_ ? reference : raw_).at(end - block_, block_);
        const Moments m = moments(block);
        if (!(m.variance > 0)) return {};
        for (int n = 0; n < block_; ++n) work_[n] = (block[n] - m.mean) * window_[n];
        forward_(work_.data(), spectrum->data());
    }
    std::ranges::fill(work_, 0);
    for (int bin = -reach_; bin <= reach_; ++bin) {
        const int at = wrap(bin, block_);
        const auto cross =
            std::complex<double>(second_[at]) * std::complex<double>(std::conj(first_[at]));
        work_[at] = cfloat(cross / std::sqrt(std::norm(cross) + 1e-300));
    }
    inverse_(work_.data(), correlation_.data());
    const auto agreement = [&](int lag) { return std::norm(correlation_[wrap(lag, block_)]); };
    int best = 0;
    for (int lag = -max_lag_; lag <= max_lag_; ++lag)
        if (agreement(lag) > agreement(best)) best = lag;
    const auto bins = float(2 * reach_ + 1);
    if (std::sqrt(agreement(best)) < std::max(kLeastShare * bins, kDeviations * std::sqrt(bins)))
        return {};
    return least_squares(best);
}

// Solves the 2 x 2 normal equations over the bins in the band. There the two regressors are the
// reference, and the reference times -2j sin(frequency).
SidelobeCanceller::Filter SidelobeCanceller::least_squares(int lag) const {
    double r00 = 0, r01 = 0, r11 = 0, total = 0;
    std::complex<double> p0 = 0, p1 = 0;
    const std::complex<double> step = std::polar(1.0, 2 * std::numbers::pi / block_);
    const std::complex<double> lag_step = std::pow(step, lag);
    std::complex<double> turn = std::pow(step, -reach_);
    std::complex<double> lag_turn = std::pow(lag_step, -reach_);
    for (int bin = -reach_; bin <= reach_; ++bin, turn *= step, lag_turn *= lag_step) {
        const std::complex<double> x0 = first_[wrap(bin, block_)];
        const std::complex<double> x1 = second_[wrap(bin, block_)];
        const double sine = 2 * turn.imag();
        const double power = std::norm(x0);
        const std::complex<double> cross = x1 * std::conj(x0) * lag_turn;
        r00 += power;
        r01 += power * sine;
        r11 += power * sine * sine;
        total += std::norm(x1);
        p0 += cross;
        p1 += cross * sine;
    }
    r11 += kRidge * r00;
    const double determinant = r00 * r11 - r01 * r01;
    const auto gain = (r11 * p0 - r01 * p1) / determinant;
    const auto tilt = (r00 * p1 - r01 * p0) / determinant;
    const double left = total - (gain * std::conj(p0) + tilt * std::conj(p1)).real();
    const auto depth = float(total / std::max(left, 1e-7 * total));
    if (!(depth > kLeastDepth)) return {};
    return {lag, cfloat(gain), cfloat(tilt) * cfloat(0, 1), depth};
}

}  // namespace gr::zakotfs
