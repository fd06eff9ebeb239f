// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/receive/channel_learner.h>

using namespace gr::zakotfs;
using namespace py::literals;

namespace {

Reals array_of(std::span<const float> values) { return Reals(values.size(), values.data()); }

std::shared_ptr<LearnerTables> make_tables(const Array<uint8_t>& is_data, const Samples& basis,
                                           const Samples& atoms, const Reals& bin_powers,
                                           const Samples& pilot_responses,
                                           const Reals& pilot_powers, const Samples& analysis,
                                           const Array<int32_t>& windows) {
    if (is_data.ndim() != 3) throw py::value_error("is_data has 3 dimensions");
    auto tables = std::make_shared<LearnerTables>();
    tables->frames = int(is_data.shape(0));
    tables->delay_bins = int(is_data.shape(1));
    tables->doppler_bins = int(is_data.shape(2));
    tables->basis = matrix_of(basis);
    tables->atoms = matrix_of(atoms);
    tables->bin_powers = copy_of(bin_powers);
    tables->is_data = copy_of(is_data);
    tables->pilot_responses = matrix_of(pilot_responses);
    tables->pilot_powers = copy_of(pilot_powers);
    tables->analysis = matrix_of(analysis);
    for (py::ssize_t i = 0; i < windows.shape(0); ++i)
        tables->windows.push_back({windows.at(i, 0), windows.at(i, 1), windows.at(i, 2)});
    tables->prepare();
    return tables;
}

}  // namespace

void bind_learner(py::module_& m) {
    py::class_<TimeBasis>(m, "TimeBasis")
        .def(py::init([](const Samples& functions, const Reals& energies, int frames) {
                 return TimeBasis(matrix_of(functions), copy_of(energies), frames);
             }),
             array_arg("functions"), array_arg("energies"), "frames"_a);
    py::class_<LearnerTables, std::shared_ptr<LearnerTables>>(m, "LearnerTables")
        .def(py::init(&make_tables), array_arg("is_data"), array_arg("basis"), array_arg("atoms"),
             array_arg("bin_powers"), array_arg("pilot_responses"), array_arg("pilot_powers"),
             array_arg("analysis"), array_arg("windows"));
    py::enum_<ChannelLearner::Noise>(m, "NoiseUpdate")
        .value("KEEP", ChannelLearner::Noise::kKeep)
        .value("FIT", ChannelLearner::Noise::kFit)
        .value("FIT_IF_HIGHER", ChannelLearner::Noise::kFitIfHigher);
    py::class_<ChannelLearner>(m, "ChannelLearner")
        .def(py::init([](std::shared_ptr<LearnerTables> tables, const Samples& received,
                         float noise, const Reals& lost_shares, const Reals& carrier_noise) {
                 return std::make_unique<ChannelLearner>(tables, view(received), noise,
                                                         view(lost_shares), view(carrier_noise));
             }),
             "tables"_a, array_arg("received"), "noise"_a, array_arg("lost_shares"),
             array_arg("carrier_noise"))
        .def(
            "observe",
            [](ChannelLearner& self, Equalizer& equalizer, const Samples& mean,
               const Reals& variance, Samples& channel, const TimeBasis& time, int updates,
               ChannelLearner::Noise noise_update) {
                const ChannelLearner::Beliefs sent{view(mean), view(variance)};
                return without_gil(&ChannelLearner::observe, self, equalizer, sent,
                                   writable(channel), time, updates, noise_update);
            },
            "equalizer"_a, array_arg("mean"), array_arg("variance"), array_arg("channel"), "time"_a,
            "updates"_a, "noise_update"_a)
        .def(
            "estimate",
            [](ChannelLearner& self, Equalizer& equalizer, const Samples& mean,
               const Reals& variance, const TimeBasis& time, bool iterates, Samples& channel) {
                const ChannelLearner::Beliefs sent{view(mean), view(variance)};
                without_gil(&ChannelLearner::estimate, self, equalizer, sent, time, iterates,
                            writable(channel));
            },
            "equalizer"_a, array_arg("mean"), array_arg("variance"), "time"_a, "iterates"_a,
            array_arg("channel"))
        .def_property_readonly("is_aliased", &ChannelLearner::is_aliased)
        .def_property_readonly("received_power", &ChannelLearner::received_power)
        .def_property(
            "noise", [](ChannelLearner& self) { return array_of(self.noise()); },
            [](ChannelLearner& self, const Reals& noise) {
                if (size_t(noise.size()) != self.noise().size())
                    throw py::value_error("the noise has one value for each frame");
                std::ranges::copy(view(noise), self.noise().begin());
            })
        .def_property_readonly("error", [](ChannelLearner& self) { return array_of(self.error()); })
        .def_property_readonly("delay_powers",
                               [](ChannelLearner& self) { return array_of(self.delay_powers()); })
        .def("doppler_spectrum",
             [](ChannelLearner& self) { return array_of(self.doppler_spectrum()); });
}
