// SPDX-License-Identifier: GPL-3.0-or-later
#include "arrays.h"

#include <gnuradio/zakotfs/coding/scrambler.h>
#include <gnuradio/zakotfs/coding/slot_codec.h>
#include <gnuradio/zakotfs/coding/span_codec.h>

using namespace gr::zakotfs;

namespace {

void require_shape(const char* what, const py::array& array, std::initializer_list<size_t> shape) {
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim(),
                    [](size_t a, py::ssize_t b) { return std::cmp_equal(a, b); }))
        throw py::value_error(
            py::str("{} must have shape {}, not {}")
                .format(what, py::tuple(py::cast(std::vector(shape))), array.attr("shape")));
}

template <class T>
std::span<T> row(std::span<T> values, size_t index, size_t length) {
    return values.subspan(index * length, length);
}

Array<uint8_t> encode_transport(const TransportFormat& format, const Array<uint8_t>& bits) {
    require_shape("bits", bits, {format.payload_bits});
    TransportCodec codec(format);
    std::ranges::copy(view(bits), codec.payload().begin());
    Array<uint8_t> labels(format.symbols);
    without_gil(&TransportCodec::encode, codec, writable(labels));
    return labels;
}

py::tuple decode_transport(const TransportFormat& format, const Array<float>& llrs) {
    TransportCodec codec(format);
    const bool ok = without_gil(&TransportCodec::decode, codec, view(llrs), kDefaultMaxIterations);
    return py::make_tuple(Array<uint8_t>(format.payload_bits, codec.payload().data()), ok);
}

void encode_slots(SlotCodec& codec, const Array<uint8_t>& payload, uint32_t first_slot,
                  Array<cfloat>& out) {
    const size_t slots = py::len(payload);
    const size_t bytes = codec.payload_bytes();
    const size_t size = codec.symbols();
    require_shape("payload", payload, {slots, bytes});
    require_shape("out", out, {slots, size});
    const auto source = view(payload);
    const auto symbols = writable(out);
    py::gil_scoped_release release;
    for (size_t i = 0; i < slots; ++i)
        codec.encode(row(source, i, bytes), first_slot + i, row(symbols, i, size));
}

py::tuple decode_slots(SlotCodec& codec, const Array<cfloat>& symbols, const Array<float>& variance,
                       uint32_t first_slot, int max_iterations) {
    const size_t slots = py::len(symbols), bytes = codec.payload_bytes(), size = codec.symbols();
    require_shape("symbols", symbols, {slots, size});
    require_shape("variance", variance, {slots, size});
    Array<uint8_t> payload({slots, bytes});
    Array<bool> ok(slots);
    const Observations received{view(symbols), view(variance)};
    const auto decoded = writable(payload);
    const auto passed = writable(ok);
    without_gil([&] {
        for (size_t i = 0; i < slots; ++i)
            passed[i] = codec.decode(received.part(i * size, size), first_slot + i, max_iterations,
                                     row(decoded, i, bytes));
    });
    return py::make_tuple(payload, ok);
}

py::tuple decode_soft(SlotCodec& codec, const Array<cfloat>& symbols, const Array<float>& variance,
                      uint32_t slot) {
    require_shape("symbols", symbols, {codec.symbols()});
    require_shape("variance", variance, {codec.symbols()});
    Array<uint8_t> payload(codec.payload_bytes());
    Array<cfloat> means(codec.symbols());
    Array<float> variances(codec.symbols());
    const bool ok = without_gil(
        &SlotCodec::decode_soft, codec, Observations{view(symbols), view(variance)}, slot,
        kDefaultMaxIterations, writable(payload), writable(means), writable(variances));
    return py::make_tuple(payload, ok, means, variances);
}

/// Decodes one rate-matched code block `repeats` times without early stop; returns the decisions.
Array<uint8_t> run_ldpc(int base_graph, size_t message_bits, const Array<Llr>& llrs, int iterations,
                        size_t repeats) {
    LdpcDecoder decoder(LdpcCode(base_graph, message_bits));
    const RateMatcher matcher(decoder.code(), llrs.size(), 0);
    std::vector<Llr> word(matcher.word_bits());
    Array<uint8_t> message(message_bits);
    const auto sent = view(llrs);
    const auto decisions = writable(message);
    without_gil([&] {
        for (size_t repeat = 0; repeat < repeats; ++repeat) {
            matcher.combine(sent, word);
            decoder.load(word, matcher.rows());
            for (int i = 0; i < iterations; ++i) decoder.iterate();
            decoder.decide(decisions);
        }
    });
    return message;
}

void bind_span_codec(py::module_& m) {
    py::enum_<SpanCodec::AfterFailure>(m, "AfterFailure")
        .value("DECODE_REST", SpanCodec::kDecodeRest)
        .value("STORE_REST", SpanCodec::kStoreRest)
        .value("STOP", SpanCodec::kStop);
    py::class_<SpanCodec>(m, "SpanCodec")
        .def(py::init([](int base_graph, size_t blocks, size_t message_bytes, unsigned qm,
                         size_t symbols, unsigned rv) {
            return SpanCodec({base_graph, blocks, message_bytes, qm, symbols, rv});
        }))
        .def_property_readonly("soft_bits", &SpanCodec::soft_bits)
        .def(
            "encode",
            [](SpanCodec& self, const Array<uint8_t>& messages, uint32_t c_init, Samples& out) {
                without_gil(&SpanCodec::encode, self, view(messages), c_init, writable(out));
            },
            array_arg("messages"), py::arg("c_init"), array_arg("out"))
        .def(
            "decode",
            [](SpanCodec& self, const Samples& symbols, const Reals& variance, uint32_t c_init,
               int max_iterations, Array<uint8_t>& status, Array<uint8_t>& messages,
               const Array<Llr>& earlier, Array<Llr>& soft, Samples& means, Reals& variances,
               SpanCodec::AfterFailure after_failure) {
                const SpanCodec::Progress progress{writable(status), writable(messages),
                                                   view(earlier), writable(soft)};
                return without_gil(
                    &SpanCodec::decode, self, Observations{view(symbols), view(variance)}, c_init,
                    max_iterations, progress, writable(means), writable(variances), after_failure);
            },
            array_arg("symbols"), array_arg("variance"), py::arg("c_init"),
            py::arg("max_iterations"), array_arg("status"), array_arg("messages"),
            array_arg("earlier"), array_arg("soft"), array_arg("means"), array_arg("variances"),
            py::arg("after_failure"));
}

}  // namespace

void bind_coding(py::module_& m) {
    m.attr("DEFAULT_MAX_ITERATIONS") = kDefaultMaxIterations;
    m.attr("LLR_SCALE") = kLlrScale;
    m.attr("MAX_CHANNEL_LLR") = kMaxChannelLlr;
    py::class_<TransportFormat>(m, "TransportFormat")
        .def(py::init<size_t, double, unsigned, size_t, unsigned>(), py::arg("payload_bits"),
             py::arg("code_rate"), py::arg("qm"), py::arg("symbols"), py::arg("rv") = 0);
    m.def("encode_transport", &encode_transport, py::arg("format"), array_arg("bits"));
    m.def("decode_transport", &decode_transport, py::arg("format"), array_arg("llrs"));
    m.def("run_ldpc", &run_ldpc, py::arg("base_graph"), py::arg("message_bits"), array_arg("llrs"),
          py::arg("iterations"), py::arg("repeats"));
    m.def(
        "gold_sequence",
        [](uint32_t c_init, Array<uint8_t>& out) {
            without_gil(&gold_sequence, c_init, 1, writable(out));
        },
        py::arg("c_init"), array_arg("out"));
    m.def(
        "map_qam",
        [](unsigned qm, const Array<uint8_t>& labels, const Array<uint8_t>& scrambling,
           Array<cfloat>& out) {
            without_gil(&map_qam, qm, view(labels), view(scrambling), writable(out));
        },
        py::arg("qm"), array_arg("labels"), array_arg("scrambling"), array_arg("out"));
    m.def(
        "demap_qam",
        [](unsigned qm, const Array<cfloat>& symbols, const Array<float>& variance,
           const Array<uint8_t>& scrambling, Array<Llr>& out) {
            without_gil(&demap_qam, qm, Observations{view(symbols), view(variance)},
                        view(scrambling), writable(out));
        },
        py::arg("qm"), array_arg("symbols"), array_arg("variance"), array_arg("scrambling"),
        array_arg("out"));
    bind_span_codec(m);
    py::class_<SlotCodec>(m, "SlotCodec")
        .def(py::init<const TransportFormat&>(), py::arg("format"))
        .def("encode", &encode_slots, array_arg("payload"), py::arg("first_slot"), array_arg("out"))
        .def("decode", &decode_slots, array_arg("symbols"), array_arg("variance"),
             py::arg("first_slot"), py::arg("max_iterations"))
        .def("decode_soft", &decode_soft, array_arg("symbols"), array_arg("variance"),
             py::arg("slot"));
}
