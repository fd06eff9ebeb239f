// SPDX-License-Identifier: GPL-3.0-or-later
// Validates the pilot estimator's priors, and tabulates the energies that predict its error.
#include <gnuradio/zakotfs/receive/pilot_estimator.h>

#include "check.h"

#include <utility>

namespace gr::zakotfs {
namespace {

constexpr int kTile = Matrix::kTile;

// Returns the energy of each column.
std::vector<float> column_energies(const Matrix& m) {
    std::vector<float> energies(m.columns());
    for (int r = 0; r < m.rows(); ++r)
        for (int c = 0; c < m.columns(); ++c) energies[c] += std::norm(m.at(r, c));
    return energies;
}

// Returns (Q, F): the energy in each row and frame of a Doppler prior's cross-covariance, summed
// over the BEM terms.
std::vector<float> frame_energies(const Matrix& m, int frames) {
    std::vector<float> energies(m.rows() * frames);
    for (int q = 0; q < m.rows(); ++q)
        for (int p = 0; p < m.tiles(); ++p)
            for (int f = 0; f < frames; ++f)
                energies[q * frames + f] += std::norm(m.at(q, p * kTile + f));
    return energies;
}

}  // namespace

DelayBank::DelayBank(std::vector<DelayPrior> delay) : priors(std::move(delay)) {
    require(!priors.empty() && !priors[0].filters.empty(), "no priors");
    const int rows = priors[0].filters[0].whitener.rows();
    for (const DelayPrior& prior : priors) {
        require_size("a list of noise levels", prior.filters.size(), priors[0].filters.size());
        for (const DelayFilter& filter : prior.filters) {
            require(filter.whitener.rows() == rows && filter.whitener.columns() == rows &&
                        int(filter.signal.size()) == rows && filter.mixer.columns() <= rows &&
                        filter.mixer.rows() == prior.basis.columns(),
                    "a delay filter has the wrong shape");
            energies.push_back(column_energies(filter.mixer));
        }
    }
}

DopplerBank::DopplerBank(std::vector<DopplerPrior> doppler, int frame_count)
    : priors(std::move(doppler)), frames(frame_count) {
    require(!priors.empty(), "no priors");
    require(frames > 0 && frames <= kTile, "a slot has from 1 to 16 frames");
    const int columns = priors[0].rotation.rows();
    const int terms = priors[0].mixer.tiles();
    for (DopplerPrior& prior : priors) {
        require(prior.rotation.rows() == columns && prior.rotation.columns() == columns &&
                    int(prior.signal.size()) == columns && prior.mixer.rows() <= columns &&
                    prior.mixer.columns() == terms * kTile,
                "a Doppler prior has the wrong shape");
        for (int neighbour : prior.neighbours)
            require(neighbour >= 0 && neighbour < int(priors.size()), "no such neighbour");
        prior.signal.resize(prior.rotation.tiles() * kTile);
        energies.push_back(frame_energies(prior.mixer, frames));
    }
}

}  // namespace gr::zakotfs
