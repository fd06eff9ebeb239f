// SPDX-License-Identifier: GPL-3.0-or-later
// The equalizer's preconditioner for strong inter-carrier interference.
// Highway includes this once for each back end.
#if defined(ZAKOTFS_LANE_BAND_INL_H) == defined(HWY_TARGET_TOGGLE)
#ifdef ZAKOTFS_LANE_BAND_INL_H
#undef ZAKOTFS_LANE_BAND_INL_H
#else
#define ZAKOTFS_LANE_BAND_INL_H
#endif

#include "receive/lane_channel-inl.h"

HWY_BEFORE_NAMESPACE();
namespace gr::zakotfs::HWY_NAMESPACE::lanes {

/// A banded MMSE equalizer, with one frame in each lane.
///
/// B is the channel between subcarriers, cut off Q subcarriers to each side of the diagonal. The
/// matrix B^H W B + ridge then has 2Q diagonals on each side, and is factored as L D L^H in
/// O(K Q^2). The power that was cut off is added to the ridge.
class BandSolver {
public:
    explicit BandSolver(Equalizer::State& state)
        : s_(state),
          reach_(state.config.band_reach),
          width_(2 * reach_),
          size_(state.carriers),
          lower_(as<Complex>(state.band)),
          columns_(as<Complex>(state.band_columns)),
          inverse_diagonal_(as<Real>(state.inverse_gain)) {}

    /// Adds one antenna's B^H W B. `weights` is null for the identity.
    void add(const LaneChannel& h, const Real* weights, bool is_first) {
        const int length = width_ + 1;
        for (int i = 0; i < size_; ++i) {
            // The last 2Q + 1 columns of W^1/2 B are kept in a ring.
            Complex* const column = columns_ + i % length * length;
            const int at = s_.carrier_position[i];
            // In CP-OFDM a pilot is a whole column, so the band can leave it out exactly.
            const Real used =
                s_.config.delay_bins == 1 ? load(s_.mask[at].at + h.first) : splat(1.0f);
            for (int a = 0; a < length; ++a) {
                const int row = i + a - reach_;
                Complex gain = a == reach_ ? h.gains[i] : zero();
                column[a] = zero();
                if (row < 0 || row >= size_) continue;
                for (int p = 1; p < h.terms; ++p)
                    gain = mul_add(h.gains[p * size_ + i],
                                   splat(s_.config.band_terms[p * length + a]), gain);
                column[a] =
                    gain * (weights ? used * hn::Sqrt(weights[s_.carrier_position[row]]) : used);
            }
            Real inside = splat(0.0f);
            for (int a = 0; a < length; ++a) inside += norm(column[a]);
            const Real power = hn::Max(inside, weights ? h.power(i) * weights[at] : h.power(i));
            inverse_diagonal_[i] = is_first ? power : inverse_diagonal_[i] + power;
            for (int d = 1; d <= std::min(width_, i); ++d) {
                const Complex* const earlier = columns_ + (i - d) % length * length + d;
                Complex total = is_first ? zero() : entry(i, d);
                for (int a = 0; a < length - d; ++a)
                    total = total + mul_conj(earlier[a], column[a]);
                entry(i, d) = total;
            }
        }
    }

    /// Factors the sum of what was added, plus the ridge.
    void factor(Real ridge) {
        Complex* const scaled = columns_;  // Row i of L D.
        for (int i = 0; i < size_; ++i) {
            const int count = std::min(width_, i);
            Real diagonal = inverse_diagonal_[i];
            for (int d = count; d > 0; --d) {
                Complex value = entry(i, d);
                for (int e = count; e > d; --e)
                    value = value - mul_conj(scaled[e], entry(i - d, e - d));
                scaled[d] = value;
                entry(i, d) = value * inverse_diagonal_[i - d];
                diagonal -= dot(value, entry(i, d));
            }
            inverse_diagonal_[i] = splat(1.0f) / (hn::Max(diagonal, splat(0.0f)) + ridge);
        }
    }

    /// Multiplies the subcarriers x by the inverse, and returns x^H times the result.
    Real solve(Complex* x) const {
        const int* const at = s_.carrier_position.data();
        Real total = splat(0.0f);
        for (int i = 0; i < size_; ++i) {
            Complex value = x[at[i]];
            for (int d = std::min(width_, i); d > 0; --d)
                value = value - entry(i, d) * x[at[i - d]];
            x[at[i]] = value;
            total = hn::MulAdd(norm(value), inverse_diagonal_[i], total);
        }
        for (int i = size_ - 1; i >= 0; --i) {
            Complex value = x[at[i]] * inverse_diagonal_[i];
            for (int d = std::min(width_, size_ - 1 - i); d > 0; --d)
                value = value - mul_conj(x[at[i + d]], entry(i + d, d));
            x[at[i]] = value;
        }
        return total;
    }

private:
    // The entry of row i that lies d places left of the diagonal.
    Complex& entry(int i, int d) const { return lower_[i * width_ + d - 1]; }

    Equalizer::State& s_;
    const int reach_;  // Q
    const int width_;
    const int size_;
    Complex* const lower_;
    Complex* const columns_;
    Real* const inverse_diagonal_;  // It holds the diagonal itself until factor() is called.
};

}  // namespace gr::zakotfs::HWY_NAMESPACE::lanes
HWY_AFTER_NAMESPACE();

#endif
