// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/sync/burst_header.h>
#include <gnuradio/zakotfs/sync/burst_synchronizer.h>

using namespace gr::zakotfs;
using namespace py::literals;

namespace {

template <size_t kBytes>
py::bytes as_bytes(const std::array<uint8_t, kBytes>& fields) {
    return {reinterpret_cast<const char*>(fields.data()), fields.size()};
}

// Wraps a Python function `shape_of`, which takes a header's bytes and returns either None or the
// fields of a BurstShape as a tuple.
Format2 format2(std::vector<int> head_lengths, const Samples& pilots, const Samples& signs,
                py::function shape_of) {
    return {std::move(head_lengths), copy_of(pilots), copy_of(signs),
            [shape_of](const Header2& fields) -> std::optional<BurstShape> {
                py::gil_scoped_acquire acquire;
                const py::object shape = shape_of(as_bytes(fields));
                if (shape.is_none()) return std::nullopt;
                const auto [head, frames, tracked, tracking_pilots, crest] =
                    shape.cast<std::tuple<int, int, std::vector<int>, Samples, float>>();
                return BurstShape{head, frames, tracked, copy_of(tracking_pilots), crest};
            }};
}

// Wraps a Python function `read`, which returns None or the fields of a HeaderReading as a tuple.
SpreadHeads spread_heads(int fft_size, int carriers, double max_doppler, bool prefixes_show_offset,
                         py::function read) {
    return {fft_size, carriers, max_doppler, prefixes_show_offset,
            [read](std::span<const cfloat> samples, double offset,
                   int symbols) -> std::optional<HeaderReading> {
                py::gil_scoped_acquire acquire;
                const py::object found =
                    read(Samples(samples.size(), samples.data()), offset, symbols);
                if (found.is_none()) return std::nullopt;
                const auto [fields, first_path, centre, long_echo, profile, noises, skew] =
                    found.cast<std::tuple<std::string, int, double, float, Reals,
                                          std::vector<float>, std::optional<int>>>();
                return HeaderReading{{fields.begin(), fields.end()},
                                     first_path,
                                     centre,
                                     long_echo,
                                     copy_of(profile),
                                     noises,
                                     skew};
            }};
}

template <size_t kBytes, size_t kBits>
py::object header_and_code(const std::array<uint8_t, kBytes>& fields,
                           const std::array<uint8_t, kBits>& coded) {
    return py::make_tuple(as_bytes(fields), Array<uint8_t>(kBits, coded.data()));
}

// Decodes a header of any format, by the number of soft bits. Returns None if its CRC fails, and
// otherwise its bytes and its coded bits.
py::object decode_any_header(const Reals& soft) {
    const auto bits = view(soft);
    if (bits.size() == kHeaderCodedBits) {
        const auto header = decode_header(bits.first<kHeaderCodedBits>());
        return header ? header_and_code(pack_header(*header), encode_header(*header)) : py::none();
    }
    if (bits.size() != kHeader2CodedBits) throw py::value_error("no header has so many bits");
    const auto header = decode_header2(bits.first<kHeader2CodedBits>());
    return header ? header_and_code(*header, encode_header2(*header)) : py::none();
}

}  // namespace

void bind_sync(py::module_& m) {
    m.attr("BLANKED_PARTS") = kBlankedParts;
    m.def("encode_header2", [](const Header2& fields) {
        return Array<uint8_t>(kHeader2CodedBits, encode_header2(fields).data());
    });
    m.attr("HEADER_CODED_BITS") = kHeaderCodedBits;
    m.attr("HEADER2_CODED_BITS") = kHeader2CodedBits;
    m.def("decode_any_header", &decode_any_header, array_arg("soft"));
    py::class_<SpreadHeads>(m, "SpreadHeads")
        .def(py::init(&spread_heads), "fft_size"_a, "carriers"_a, "max_doppler"_a,
             "prefixes_show_offset"_a, "read"_a);
    py::class_<Format2>(m, "Format2")
        .def(py::init(&format2), "head_lengths"_a, array_arg("head_pilots"),
             array_arg("head_signs"), "shape_of"_a);
    m.def(
        "encode_header",
        [](int version, int layout, int mcs, int length) {
            return Array<uint8_t>(kHeaderCodedBits,
                                  encode_header({version, layout, mcs, length}).data());
        },
        "version"_a, "layout"_a, "mcs"_a, "length"_a);
    py::class_<BurstSynchronizer>(m, "BurstSynchronizer")
        .def(py::init([](int fft_size, int head_prefix, std::vector<int> prefixes, int backoff,
                         double max_delay, double max_offset, const Samples& head_pilots,
                         const Samples& head_signs, std::vector<int> tracking_frames,
                         const Samples& tracking_pilots, int version, int layout,
                         std::vector<int> slot_bytes, int check_bytes, const Format2& second,
                         float crest, double longest_delay, int long_backoff, int antennas,
                         const std::optional<SpreadHeads>& spread) {
                 return std::make_unique<BurstSynchronizer>(BurstConfig{
                     .fft_size = fft_size,
                     .carriers = int(tracking_pilots.shape(1)),
                     .head_prefix = head_prefix,
                     .prefixes = prefixes,
                     .backoff = backoff,
                     .max_delay = max_delay,
                     .max_offset = max_offset,
                     .head_pilots = copy_of(head_pilots),
                     .head_signs = copy_of(head_signs),
                     .tracking_frames = tracking_frames,
                     .tracking_pilots = copy_of(tracking_pilots),
                     .version = version,
                     .layout = layout,
                     .slot_bytes = slot_bytes,
                     .check_bytes = check_bytes,
                     .format2 = second,
                     .crest = crest,
                     .longest_delay = longest_delay,
                     .long_backoff = long_backoff,
                     .antennas = antennas,
                     .spread = spread,
                 });
             }),
             "fft_size"_a, "head_prefix"_a, "prefixes"_a, "backoff"_a, "max_delay"_a,
             "max_offset"_a, array_arg("head_pilots"), array_arg("head_signs"), "tracking_frames"_a,
             array_arg("tracking_pilots"), "version"_a, "layout"_a, "slot_bytes"_a, "check_bytes"_a,
             "format2"_a, "crest"_a, "longest_delay"_a, "long_backoff"_a, "antennas"_a, "spread"_a)
        .def(
            "process",
            [](BurstSynchronizer& self, const Samples& first, const Samples& second, Samples& out) {
                const auto done = without_gil([&](auto... spans) { return self.process(spans...); },
                                              view(first), view(second), writable(out));
                py::list starts;
                for (const BurstStart& s : done.starts)
                    starts.append(py::make_tuple(s.slot, s.sample, s.mcs, s.length, s.slots,
                                                 s.offset,
                                                 s.header2 ? as_bytes(*s.header2) : py::bytes()));
                py::list conditions;
                for (const SlotConditions& c : done.conditions)
                    conditions.append(py::make_tuple(
                        c.slot, c.long_echo, c.level, c.frequency, c.width, c.pulse_level, c.drift,
                        c.nulled, c.noise, Reals(c.carrier_noise.size(), c.carrier_noise.data()),
                        Reals(c.blanked.size(), c.blanked.data())));
                return py::make_tuple(done.consumed, done.slots, starts, conditions);
            },
            array_arg("first"), array_arg("second"), array_arg("out"))
        .def_property_readonly("bursts_detected", &BurstSynchronizer::bursts_detected)
        .def_property_readonly("headers_failed", &BurstSynchronizer::headers_failed);
}
