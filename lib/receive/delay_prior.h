// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/zakotfs/receive/channel_learner.h>

namespace gr::zakotfs {

/// Learns the power of each delay by sparse Bayesian learning (SBL).
///
/// Each of the first functions of `time` gives a snapshot of the statistic Z (channel_learner.h).
/// Whitened by J = L L^H, a snapshot is y = Phi x + n, where Phi = L^H atoms, x has independent
/// entries of variance p, and n is white. With S = I + Phi diag(p) Phi^H, MacKay's fixed-point
/// update for the column phi of each delay is
///
///     p <- p mean|phi^H S^-1 y|^2 / (phi^H S^-1 phi).
///
/// It drives the power of a delay without a path towards zero. `powers` is updated in place.
void learn_delay_powers(const LearnerTables& tables, const Matrix& information,
                        const Matrix& statistic, const TimeBasis& time, int updates,
                        std::span<float> powers);

}  // namespace gr::zakotfs
