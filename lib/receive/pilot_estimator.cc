// SPDX-License-Identifier: GPL-3.0-or-later
//
// The search for the likeliest priors. With observations O, a delay prior's whitener A and a
// Doppler prior's rotation U, the n = W S entries of Z = A O U are independent with variances power
// (1 + a_r b_q). At the best power, mean(|Z|^2 / (1 + a b)), the log-likelihood is
//
//     -n log(power) - sum log(1 + a_r b_q) - S log det(leakage + noise) + constant.
#include <gnuradio/zakotfs/receive/pilot_estimator.h>

#include "check.h"
#include "dsp/matrix_ops.h"
#include "dsp/phasor.h"
#include "receive/channel_synthesis.h"

#include <algorithm>
#include <cmath>
#include <optional>
#include <utility>

namespace gr::zakotfs {
namespace {

constexpr int kTile = Matrix::kTile;
// The Doppler spectrum is chosen on the strongest rows alone. One tile of them holds nearly all the
// power of any delay prior but the two widest.
constexpr int kDopplerSearchRows = kTile;
// The search is repeated on all rows if its result needs this many times the noise that the
// spectrum of the whole design Doppler did. The value was chosen by trial.
constexpr float kRefutingNoise = 1.6f;
// The search starts 3/7 of the way up the noise levels. With 15 levels from -46 to 10 dB, that is
// at -22 dB.
constexpr int kStartLevelNumerator = 3;
constexpr int kStartLevelDenominator = 7;
// A full search serves at most this many further slots, so it takes a quarter of the time at most.
constexpr int kMaxReuses = 7;
// Over n entries, the fitted power has a relative standard deviation of 1 / sqrt(n). Priors are
// reused unchanged while it stays within this many of those.
constexpr float kReuseDeviations = 3;
// A power that has changed by more than this share needs a full search. Any smaller change is
// within half a step of the noise levels, 2 dB.
constexpr float kMostFading = 0.37f;
// Wider delay priors are tried if the noise seems to have risen by this factor, which is 0.4 dB.
constexpr float kSuspectNoise = 1.1f;

}  // namespace

class PilotEstimator::Search {
public:
    Search(std::shared_ptr<const DelayBank> delay, std::shared_ptr<const DopplerBank> doppler,
           int carrier_count, int stride)
        : frames(doppler->frames),
          carriers(carrier_count),
          delay_bank_(std::move(delay)),
          doppler_bank_(std::move(doppler)),
          delay_(delay_bank_->priors),
          doppler_(doppler_bank_->priors),
          synthesis_(*delay_bank_, *doppler_bank_, carriers, stride) {
        rows = delay_[0].filters[0].whitener.rows();
        columns = doppler_[0].rotation.rows();
        terms = doppler_[0].mixer.tiles();
        levels_ = static_cast<int>(delay_[0].filters.size());
        for (Matrix* matrix : {&observed_, &rotated_, &whitened_, &z_, &trial_})
            *matrix = Matrix(rows, columns);
        inverse_rotation_ = Matrix(columns, columns);
        scores_.resize(levels_);
        tried_.resize(doppler_.size());
    }

    SlotReport estimate(std::span<const cfloat> observations, cfloat* channel, float* error,
                        PriorChoice& choice) {
        observed_.assign(observations);
        if (!reuse(choice)) choice = search();
        const float power = scores_[level_].power;
        synthesis_.write({prior_, level_, spectrum_, power}, z_, channel, error);
        return {choice.noise * power, power, prior_, spectrum_};
    }

    int frames;
    int carriers;
    int rows;
    int columns;
    int terms;

private:
    struct Score {
        float log_likelihood;
        float power;
    };

    // Refines an earlier slot's choice. Returns false if the channel needs a full search instead.
    bool reuse(PriorChoice& choice) {
        if (choice.uses_left <= 0) return false;
        require(size_t(choice.delay_prior) < delay_.size() &&
                    size_t(choice.level) < size_t(levels_) &&
                    size_t(choice.covering) < doppler_.size() &&
                    size_t(choice.spectrum) < doppler_.size(),
                "a choice of priors comes from other banks");
        --choice.uses_left;
        prior_ = choice.delay_prior;
        level_ = choice.level;
        rotate(choice.covering);
        adopt_score(score(prior_, level_));
        unrotate();
        use_spectrum(likeliest_spectrum(is_wide(), choice.spectrum));
        choice.spectrum = spectrum_;
        const float change = std::abs(scores_[level_].power / choice.power - 1);
        if (change * std::sqrt(float(rows * columns)) < kReuseDeviations) return true;
        if (change > kMostFading) return false;
        // Fading changes the power and leaves the noise. A new echo would seem to add noise.
        climb_levels(1);
        const float noise = interpolated_noise();
        if (noise > kSuspectNoise * choice.noise * choice.power &&
            (try_delay_prior(widest()) || try_delay_prior(prior_ + 1)))
            return false;
        choice.level = level_;
        choice.power = scores_[level_].power;
        choice.noise = noise / choice.power;
        return true;
    }

    // Finds the likeliest noise level, delay prior and Doppler spectrum.
    PriorChoice search() {
        prior_ = (int(delay_.size()) + 1) / 2 % int(delay_.size());
        level_ = (levels_ - 1) * kStartLevelNumerator / kStartLevelDenominator;
        rotate(0);
        adopt_score(score(prior_, level_));
        // A lone late echo looks like noise under all but the widest priors, so hill climbing would
        // not reach them. The second widest is tried only where that is cheap.
        if (rows <= 2 * kDopplerSearchRows) try_delay_prior(widest() - 1);
        try_delay_prior(widest());
        const int first_level = level_;
        climb_levels(2);
        if (level_ > first_level) try_widest_spectrum();
        const int covering = spectrum_;
        const bool was_wide = is_wide();
        const int covering_prior = prior_;
        const int covering_level = level_;
        const float covering_noise = noise_at(level_);
        unrotate();
        use_spectrum(likeliest_spectrum(was_wide));
        climb_delay_priors();
        // The Doppler search used only the strongest rows. A wide delay prior needs all of them.
        if (is_wide() && !was_wide && rows > kDopplerSearchRows) {
            unrotate();
            use_spectrum(covering);
            use_spectrum(likeliest_spectrum(true));
        }
        climb_levels(1);
        // A spectrum that misses a moving echo in the weaker rows takes its change for noise.
        if (!was_wide && noise_at(level_) > kRefutingNoise * covering_noise) {
            prior_ = covering_prior;
            level_ = covering_level;
            rotate(covering);
            adopt_score(score(prior_, level_));
            unrotate();
            use_spectrum(likeliest_spectrum(true));
            climb_delay_priors();
            climb_levels(1);
        }
        const float power = scores_[level_].power;
        return {
            kMaxReuses, prior_, level_, covering, spectrum_, power, interpolated_noise() / power};
    }

    int widest() const { return int(delay_.size()) - 1; }
    bool is_wide() const { return prior_ >= widest() - 1; }
    const DelayFilter& filter() const { return delay_[prior_].filters[level_]; }

    // Returns the likelihood at the best power, given a fit and the energy of the rows it omitted.
    Score finish(Fit f, float other_energy) const {
        const float count = float(rows * columns);
        const float power = (f.energy + other_energy) / count + 1e-30f;
        return {-count * std::log(power) - f.log_variance, power};
    }

    // Scores a delay prior and a noise level, and leaves their Z in trial_.
    Score score(int prior, int level) {
        const DelayFilter& f = delay_[prior].filters[level];
        multiply(f.whitener, rotated_, rows, trial_);
        return score_trial(f);
    }

    Score score_trial(const DelayFilter& f) const {
        Score s = finish(fit(trial_, f.signal.data(), doppler_[spectrum_].signal.data()), 0);
        s.log_likelihood -= columns * f.log_determinant;
        return s;
    }

    // Makes the last trial the current choice, and moves its Z to z_.
    void adopt_score(Score s) {
        scores_[level_] = s;
        std::swap(z_, trial_);
    }

    // Returns whether the rows without signal hold more energy than the current noise level
    // predicts.
    bool seems_noisier() const {
        const int first = filter().mixer.columns();
        float energy = 0;
        for (int r = first; r < rows; ++r)
            for (int c = 0; c < columns; ++c) energy += std::norm(z_.at(r, c));
        return energy > scores_[level_].power * float((rows - first) * columns);
    }

    // Steps through the noise levels while the likelihood rises, in the likelier direction first.
    void climb_levels(int stride) {
        if (seems_noisier()) stride = -stride;
        for (int step : {-stride, stride}) {
            const int start = level_;
            for (int next = level_ + step; next >= 0 && next < levels_; next += step) {
                scores_[next] = score(prior_, next);
                if (!(scores_[next].log_likelihood > scores_[level_].log_likelihood)) break;
                level_ = next;
                adopt_score(scores_[next]);
            }
            if (level_ != start) return;
        }
    }

    // Adopts this delay prior, and returns true, if it is likelier than the current one.
    bool try_delay_prior(int prior) {
        if (prior < 0 || prior >= int(delay_.size()) || prior == prior_) return false;
        const Score s = score(prior, level_);
        if (!(s.log_likelihood > scores_[level_].log_likelihood)) return false;
        prior_ = prior;
        adopt_score(s);
        return true;
    }

    void climb_delay_priors() {
        const int start = prior_;
        for (int step : {-1, 1}) {
            while (try_delay_prior(prior_ + step)) {
            }
            if (prior_ != start) return;
        }
    }

    void rotate(int spectrum) {
        spectrum_ = spectrum;
        multiply(observed_, doppler_[spectrum].rotation, rows, rotated_);
    }

    // Sets whitened_ to A O by undoing the rotation of z_, which is cheaper than whitening again.
    void unrotate() {
        const Matrix& rotation = doppler_[spectrum_].rotation;
        for (int r = 0; r < columns; ++r)
            for (int c = 0; c < columns; ++c)
                inverse_rotation_.set(r, c, std::conj(rotation.at(c, r)));
        multiply(z_, inverse_rotation_, rows, whitened_);
    }

    // Makes a Doppler spectrum the current choice. unrotate() must have been called.
    void use_spectrum(int index) {
        rotate(index);
        multiply(whitened_, doppler_[index].rotation, rows, trial_);
        adopt_score(score_trial(filter()));
    }

    // Doppler beyond the first spectrum also looks like noise, so the widest spectrum is tried with
    // a lower noise level.
    void try_widest_spectrum() {
        const int level = std::max(level_ - 2, 0);
        rotate(std::min(1, int(doppler_.size()) - 1));
        const Score s = score(prior_, level);
        if (!(s.log_likelihood > scores_[level_].log_likelihood)) return rotate(0);
        level_ = level;
        adopt_score(s);
        climb_levels(2);
    }

    // Searches the Doppler bank: first its coarse subset, and then the neighbours of the best. An
    // `earlier` slot's spectrum takes the place of that subset. The current spectrum must cover the
    // channel's. This reads whitened_ and overwrites z_.
    int likeliest_spectrum(bool uses_all_rows, std::optional<int> earlier = {}) {
        const DelayFilter& f = filter();
        const int strong = std::min(uses_all_rows ? rows : kDopplerSearchRows, f.mixer.columns());
        float rest = fit(z_, f.signal.data(), doppler_[spectrum_].signal.data()).energy;
        z_.reshape(strong, columns);
        rest = std::max(rest - fit(z_, f.signal.data(), doppler_[spectrum_].signal.data()).energy,
                        0.0f);

        std::ranges::fill(tried_, false);
        float best = -INFINITY;
        const auto consider = [&](int index) {
            if (std::exchange(tried_[index], true)) return;
            const DopplerPrior& prior = doppler_[index];
            multiply(whitened_, prior.rotation, strong, z_);
            const Score s = finish(fit(z_, f.signal.data(), prior.signal.data()), rest);
            const float value = s.log_likelihood - prior.penalty;
            if (value > best) {
                best = value;
                spectrum_ = index;
            }
        };
        consider(0);
        if (earlier) consider(*earlier);
        for (int index = 0; index < int(doppler_.size()) && !earlier; ++index)
            if (doppler_[index].is_start) consider(index);
        for (int from = -1; from != spectrum_;) {
            from = spectrum_;
            for (int neighbour : doppler_[from].neighbours) consider(neighbour);
        }
        return spectrum_;
    }

    float noise_at(int level) const {
        return scores_[level].power * delay_[prior_].filters[level].noise;
    }

    // Returns the noise at the peak of a parabola through the likelihoods of three adjacent levels.
    float interpolated_noise() const {
        if (level_ == 0 || level_ == levels_ - 1) return noise_at(level_);
        const Score* s = &scores_[level_];
        const float offset =
            float(peak_offset(s[-1].log_likelihood, s[0].log_likelihood, s[1].log_likelihood));
        const float other = noise_at(level_ + (offset > 0 ? 1 : -1));
        return std::pow(noise_at(level_), 1 - std::abs(offset)) * std::pow(other, std::abs(offset));
    }

    const std::shared_ptr<const DelayBank> delay_bank_;
    const std::shared_ptr<const DopplerBank> doppler_bank_;
    const std::vector<DelayPrior>& delay_;
    const std::vector<DopplerPrior>& doppler_;
    ChannelSynthesis synthesis_;
    int levels_;
    // The current choice of delay prior, noise level and Doppler spectrum.
    int prior_ = 0;
    int level_ = 0;
    int spectrum_ = 0;
    Matrix observed_;  // O
    Matrix rotated_;   // O U
    Matrix whitened_;  // A O
    Matrix z_;         // Z for the current choice
    Matrix trial_;     // Z for the last candidate
    Matrix inverse_rotation_;
    std::vector<Score> scores_;
    std::vector<uint8_t> tried_;
};

PilotEstimator::PilotEstimator(std::vector<DelayPrior> delay, std::vector<DopplerPrior> doppler,
                               int carriers, int frames, int stride)
    : PilotEstimator(std::make_shared<DelayBank>(std::move(delay)),
                     std::make_shared<DopplerBank>(std::move(doppler), frames), carriers, stride) {}

PilotEstimator::PilotEstimator(std::shared_ptr<const DelayBank> delay,
                               std::shared_ptr<const DopplerBank> doppler, int carriers,
                               int stride) {
    require(delay && doppler, "no priors");
    search_ = std::make_unique<Search>(std::move(delay), std::move(doppler), carriers, stride);
}

PilotEstimator::~PilotEstimator() = default;

void PilotEstimator::estimate(std::span<const cfloat> observations, std::span<cfloat> channel,
                              std::span<float> error, std::span<SlotReport> reports) {
    estimate_in_burst(observations, channel, error, reports, {});
}

void PilotEstimator::estimate_in_burst(std::span<const cfloat> observations,
                                       std::span<cfloat> channel, std::span<float> error,
                                       std::span<SlotReport> reports,
                                       std::span<PriorChoice> choices) {
    Search& s = *search_;
    const size_t size = size_t(s.rows) * s.columns;
    const size_t gains = size_t(s.terms) * s.carriers * s.frames;
    const size_t slots = require_multiple("observations", observations.size(), size);
    require_size("channel", channel.size(), slots * gains);
    require_size("error", error.size(), slots * s.frames);
    require_size("reports", reports.size(), slots);
    for (size_t i = 0; i < slots; ++i) {
        PriorChoice none{};
        reports[i] =
            s.estimate(observations.subspan(i * size, size), &channel[i * gains],
                       &error[i * s.frames], choices.empty() ? none : choices[i % choices.size()]);
    }
}

}  // namespace gr::zakotfs
