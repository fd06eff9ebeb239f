// SPDX-License-Identifier: GPL-3.0-or-later
#include <gnuradio/zakotfs/receive/channel_learner.h>

#include "check.h"
#include "dsp/matrix_algebra.h"

#include <algorithm>

namespace gr::zakotfs {

TimeBasis::TimeBasis(Matrix rows, std::vector<float> energies, int frames)
    : functions(std::move(rows)),
      adjoint(zakotfs::adjoint(functions)),
      energy(std::move(energies)) {
    require(frames > 0, "a slot has frames");
    require_size("the energies", energy.size(), functions.rows());
    require(std::ranges::is_sorted(energy, std::greater()) && energy.back() > 0,
            "the energies must descend, and be positive");
    require_multiple("a time function", functions.columns(), frames);
    frame_shares.resize(energy.size() * frames);
    for (int q = 0; q < functions.rows(); ++q)
        for (int i = 0; i < functions.columns(); ++i)
            frame_shares[q * frames + i % frames] += std::norm(functions.at(q, i));
}

void LearnerTables::prepare() {
    require(frames > 0 && frames <= Matrix::kTile && delay_bins > 0 && doppler_bins > 0,
            "a slot has 1 to 16 frames, and bins");
    const size_t carriers = size_t(delay_bins) * doppler_bins;
    require_size("a column of the basis", basis.rows(), carriers);
    require_size("an atom", atoms.rows(), basis.columns());
    require_size("bin_powers", bin_powers.size(), size_t(atoms.columns()) * delay_bins);
    require_size("is_data", is_data.size(), frames * carriers);
    require_size("a pilot response", pilot_responses.rows(), delay_bins);
    require_size("the pilot responses", pilot_responses.columns(), basis.columns());
    require_size("pilot_powers", pilot_powers.size(), carriers);
    terms = int(require_multiple("a Doppler filter", analysis.rows(), frames));
    for (const DopplerWindow& window : windows)
        require(window.first >= 0 && window.points > 0 &&
                    window.points <= analysis.columns() - window.first,
                "a window lies outside the Doppler grid");
    basis_adjoint = adjoint(basis);
    atoms_adjoint = adjoint(atoms);
    responses_adjoint = adjoint(pilot_responses);
}

}  // namespace gr::zakotfs
