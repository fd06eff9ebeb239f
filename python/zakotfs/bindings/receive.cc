// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/receive/equalizer.h>
#include <gnuradio/zakotfs/receive/pilot_estimator.h>
#include <gnuradio/zakotfs/receive/slot_measures.h>

using namespace gr::zakotfs;
using namespace py::literals;

namespace {

void bind_estimator(py::module_& m) {
    py::class_<DelayFilter>(m, "DelayFilter")
        .def(py::init([](const Samples& whitener, const Reals& signal,
                         const Samples& cross_covariance, float noise, float log_determinant) {
                 return DelayFilter{matrix_of(whitener), copy_of(signal),
                                    matrix_of(cross_covariance), noise, log_determinant};
             }),
             array_arg("whitener"), array_arg("signal"), array_arg("cross_covariance"), "noise"_a,
             "log_determinant"_a);
    py::class_<DelayPrior>(m, "DelayPrior")
        .def(py::init([](const Samples& basis, std::vector<DelayFilter> filters) {
                 return DelayPrior{matrix_of(basis), std::move(filters)};
             }),
             array_arg("basis"), "filters"_a);
    py::class_<DopplerPrior>(m, "DopplerPrior")
        .def(py::init([](const Samples& rotation, const Reals& signal,
                         const Samples& cross_covariance, float penalty, bool is_start,
                         std::vector<int> neighbours) {
                 return DopplerPrior{matrix_of(rotation),
                                     copy_of(signal),
                                     matrix_of(cross_covariance),
                                     penalty,
                                     is_start,
                                     std::move(neighbours)};
             }),
             array_arg("rotation"), array_arg("signal"), array_arg("cross_covariance"), "penalty"_a,
             "is_start"_a, "neighbours"_a);
    m.def(
        "measure_slots",
        [](const Samples& frames, const Samples& channel, Reals& out) {
            if (channel.ndim() != 4 || !channel.shape(1) ||
                frames.size() * channel.shape(1) != channel.size() ||
                out.size() != 4 * channel.shape(0))
                throw py::value_error("channel must be (slots, P, K, F), and out (slots, 4)");
            const size_t size = channel.shape(2) * channel.shape(3);
            const size_t terms = channel.shape(1);
            const int count = int(channel.shape(3));
            const auto points = view(frames);
            const auto gains = view(channel);
            const auto rows = writable(out);
            py::gil_scoped_release release;
            for (size_t slot = 0; 4 * slot < rows.size(); ++slot) {
                const SlotMeasures s =
                    measure_slot(points.subspan(slot * size, size),
                                 gains.subspan(slot * size * terms, size), count);
                std::ranges::copy(std::array{s.received, s.gain, s.turn.real(), s.turn.imag()},
                                  &rows[4 * slot]);
            }
        },
        array_arg("frames"), array_arg("channel"), array_arg("out"));
    PYBIND11_NUMPY_DTYPE(SlotReport, noise, power, delay_prior, doppler_prior);
    m.attr("SLOT_REPORT") = py::dtype::of<SlotReport>();
    PYBIND11_NUMPY_DTYPE(PriorChoice, uses_left, delay_prior, level, covering, spectrum, power,
                         noise);
    m.attr("PRIOR_CHOICE") = py::dtype::of<PriorChoice>();
    py::class_<DelayBank, std::shared_ptr<DelayBank>>(m, "DelayBank")
        .def(py::init<std::vector<DelayPrior>>());
    py::class_<DopplerBank, std::shared_ptr<DopplerBank>>(m, "DopplerBank")
        .def(py::init<std::vector<DopplerPrior>, int>());
    py::class_<PilotEstimator>(m, "PilotEstimator")
        .def(py::init<std::shared_ptr<DelayBank>, std::shared_ptr<DopplerBank>, int, int>(),
             "delay"_a, "doppler"_a, "carriers"_a, "stride"_a)
        .def(
            "estimate",
            [](PilotEstimator& self, const Samples& observations, Samples& channel, Reals& error,
               Array<SlotReport>& reports, Array<PriorChoice>& choices) {
                without_gil(&PilotEstimator::estimate_in_burst, self, view(observations),
                            writable(channel), writable(error), writable(reports),
                            writable(choices));
            },
            array_arg("observations"), array_arg("channel"), array_arg("error"),
            array_arg("reports"), array_arg("choices"));
}

void bind_equalizer(py::module_& m) {
    py::class_<Circulant>(m, "Circulant")
        .def(py::init([](const Samples& term_shapes, float error) {
                 return Circulant{int(term_shapes.shape(1)), copy_of(term_shapes), error};
             }),
             array_arg("term_shapes"), "error"_a);
    py::class_<Equalizer>(m, "Equalizer")
        .def(py::init([](const Array<uint8_t>& is_data, const Samples& pilots,
                         std::vector<Circulant> circulants, const Reals& node_values,
                         const Reals& node_weights, float tolerance, int antennas,
                         const Samples& band_terms) {
                 return std::make_unique<Equalizer>(
                     EqualizerConfig{.delay_bins = int(is_data.shape(1)),
                                     .doppler_bins = int(is_data.shape(2)),
                                     .frames = int(is_data.shape(0)),
                                     .terms = int(node_values.shape(1)),
                                     .nodes = int(node_values.shape(0)),
                                     .is_data = copy_of(is_data),
                                     .pilots = copy_of(pilots),
                                     .circulants = std::move(circulants),
                                     .node_values = copy_of(node_values),
                                     .node_weights = copy_of(node_weights),
                                     .tolerance = tolerance,
                                     .antennas = antennas,
                                     .band_reach = int(band_terms.shape(1) / 2),
                                     .band_terms = copy_of(band_terms)});
             }),
             array_arg("is_data"), array_arg("pilots"), "circulants"_a, array_arg("node_values"),
             array_arg("node_weights"), "tolerance"_a, "antennas"_a, array_arg("band_terms"))
        .def(
            "equalize",
            [](Equalizer& self, const Samples& received, const Samples& channel, const Reals& noise,
               const Samples& prior_mean, const Reals& prior_variance, const Reals& target_variance,
               Samples& symbols, Reals& variance, const Reals& carrier_noise,
               Array<uint8_t>& is_short) {
                return without_gil(&Equalizer::equalize, self, view(received), view(channel),
                                   view(noise), view(prior_mean), view(prior_variance),
                                   view(target_variance), writable(symbols), writable(variance),
                                   view(carrier_noise), writable(is_short));
            },
            array_arg("received"), array_arg("channel"), array_arg("noise"),
            array_arg("prior_mean"), array_arg("prior_variance"), array_arg("target_variance"),
            array_arg("symbols"), array_arg("variance"), array_arg("carrier_noise"),
            array_arg("is_short"))
        .def(
            "backproject",
            [](Equalizer& self, const Samples& received, const Samples& sent, const Reals& weights,
               const Samples& channel, Samples& out, const Reals& carrier_gains) {
                without_gil(&Equalizer::backproject, self, view(received), view(sent),
                            view(weights), view(channel), writable(out), view(carrier_gains),
                            std::span<float>());
            },
            array_arg("received"), array_arg("sent"), array_arg("weights"), array_arg("channel"),
            array_arg("out"), array_arg("carrier_gains"));
}

}  // namespace

void bind_receive(py::module_& m) {
    bind_estimator(m);
    bind_equalizer(m);
}
