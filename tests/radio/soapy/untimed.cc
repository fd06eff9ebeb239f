// A SoapySDR module for a modelled full-duplex radio without timestamps, in the manner of a Pluto.
//
// The transmitter sends only whole buffers of 4,096 samples, and zeros when it has none. Its
// samples go into a ring in the file `send_to`, at the place that its own clock gives. The receiver
// interpolates the ring `hear_from` at its own clock, so two radios whose `ppm` differ have both a
// carrier offset and a sample clock offset. `buffers` is the length of the transmit queue, and
// `pace` slows the clocks. It does not report overflows or underflows, as a Pluto does not.

#include "stand_in.h"
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Registry.hpp>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>
#include <array>
#include <atomic>

using namespace stand_in;
using SoapySDR::Kwargs;

namespace {

constexpr int64_t buffer_samples = 4096;
constexpr int64_t ring_buffers = 2048;
constexpr int64_t receive_buffers = 64;
// The interpolator is a windowed sinc of this many taps, tabulated at this many fractions.
constexpr int taps = 16;
constexpr int fractions = 1024;

struct Ring {
    // These are the transmitter's true rate and LO frequency.
    std::atomic<double> rate_hz;
    std::atomic<double> lo_hz;
    // Each place holds the number of the buffer that is in it. Any other buffer was not sent.
    std::atomic<int64_t> numbers[ring_buffers];
    Sample samples[ring_buffers][buffer_samples];
};

Ring* map_ring(const std::string& path) {
    const int file = open(path.c_str(), O_RDWR | O_CREAT, 0600);
    if (file < 0 || ftruncate(file, sizeof(Ring))) throw std::runtime_error("cannot open " + path);
    void* memory = mmap(nullptr, sizeof(Ring), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    return static_cast<Ring*>(memory);
}

class Untimed : public SoapySDR::Device {
public:
    explicit Untimed(const Kwargs& args)
        : _out(map_ring(args.at("send_to"))),
          _in(map_ring(args.at("hear_from"))),
          _speed(1 + option(args, "ppm", 0) * 1e-6),
          _pace(option(args, "pace", 1)),
          _buffers(option(args, "buffers", 4)),
          _loss_db(option(args, "loss_db", 0)),
          _noise(1 << 16) {
        std::normal_distribution<float> normal(0, 1e-3);
        for (auto& each : _noise) each = {normal(_random), normal(_random)};
        for (int fraction = 0; fraction < fractions; fraction++)
            for (int tap = 0; tap < taps; tap++) {
                const double x = M_PI * (tap - taps / 2 + 1 - (fraction + 0.5) / fractions);
                _sinc[fraction][tap] = std::sin(x) / x * (0.5 + 0.5 * std::cos(2 * x / taps));
            }
    }

    size_t getNumChannels(int) const override { return 1; }
    bool getFullDuplex(int, size_t) const override { return true; }
    std::vector<std::string> listAntennas(int, size_t) const override { return {"A"}; }
    std::string getAntenna(int, size_t) const override { return "A"; }
    std::vector<std::string> listGains(int, size_t) const override { return {"PGA"}; }
    std::vector<std::string> listFrequencies(int, size_t) const override { return {"RF"}; }
    void setSampleRate(int, size_t, double hz) override { _rate_hz = hz; }
    double getSampleRate(int, size_t) const override { return _rate_hz; }
    double getGain(int way, size_t, const std::string&) const override { return _gain_db[way]; }
    void setGain(int way, size_t, const std::string&, double db) override { _gain_db[way] = db; }
    double getFrequency(int way, size_t, const std::string&) const override { return _lo_hz[way]; }
    size_t getStreamMTU(SoapySDR::Stream*) const override { return buffer_samples; }

    void setFrequency(int way, size_t, const std::string&, double hz, const Kwargs&) override {
        _lo_hz[way] = hz;
    }

    SoapySDR::Range getGainRange(int, size_t, const std::string&) const override { return {0, 30}; }

    SoapySDR::RangeList getFrequencyRange(int, size_t, const std::string&) const override {
        return {{70e6, 6e9}};
    }

    SoapySDR::RangeList getSampleRateRange(int, size_t) const override { return {{260e3, 6e6}}; }

    SoapySDR::Stream* setupStream(int way, const std::string&, const std::vector<size_t>&,
                                  const Kwargs&) override {
        return reinterpret_cast<SoapySDR::Stream*>(&_lo_hz[way]);
    }

    int activateStream(SoapySDR::Stream* stream, int, long long, size_t) override {
        if (reinterpret_cast<double*>(stream) == &_lo_hz[SOAPY_SDR_RX]) _next_read = now();
        _out->lo_hz = _lo_hz[SOAPY_SDR_TX] * _speed;
        _out->rate_hz = _rate_hz * _speed;
        return 0;
    }

    int deactivateStream(SoapySDR::Stream*, int, long long) override { return 0; }

    int writeStream(SoapySDR::Stream*, const void* const* buffers, size_t count, int&, long long,
                    long) override {
        count = std::min<size_t>(count, buffer_samples - _filling.size());
        const auto* samples = static_cast<const Sample*>(buffers[0]);
        const float gain = std::pow(10, (_gain_db[SOAPY_SDR_TX] - _loss_db) / 20);
        for (size_t n = 0; n < count; n++) _filling.push_back(gain * samples[n]);
        if (_filling.size() == buffer_samples) {
            sleep_until((_next_buffer - _buffers) * buffer_samples);
            _next_buffer = std::max(_next_buffer, now() / buffer_samples + 1);
            const auto place = _next_buffer % ring_buffers;
            std::copy(_filling.begin(), _filling.end(), _out->samples[place]);
            _out->numbers[place] = _next_buffer++;
            _filling.clear();
        }
        return count;
    }

    int readStream(SoapySDR::Stream*, void* const* buffers, size_t count, int&, long long&,
                   long) override {
        count = std::min<size_t>(count, buffer_samples);
        if (now() - _next_read > receive_buffers * buffer_samples) _next_read = now();
        sleep_until(_next_read + count + taps);
        auto* samples = static_cast<Sample*>(buffers[0]);
        std::fill_n(samples, count, Sample());
        if (_in->rate_hz) hear(samples, count);
        const float gain = std::pow(10, (_gain_db[SOAPY_SDR_RX] - 15) / 20);
        size_t place = _random();
        for (size_t n = 0; n < count; n++)
            samples[n] = gain * samples[n] + _noise[place++ % _noise.size()] + Sample(0.02, 0.01);
        _next_read += count;
        return count;
    }

private:
    static double option(const Kwargs& args, const std::string& key, double otherwise) {
        return args.count(key) ? std::stod(args.at(key)) : otherwise;
    }

    double samples_per_second() const { return _rate_hz * _speed * _pace; }

    int64_t now() const {
        const std::chrono::duration<double> time = Clock::now().time_since_epoch();
        return time.count() * samples_per_second();
    }

    void sleep_until(int64_t sample) const {
        const double seconds = (sample - now()) / samples_per_second();
        std::this_thread::sleep_for(std::chrono::duration<double>(seconds));
    }

    void hear(Sample* samples, size_t count) {
        const double rate_hz = _rate_hz * _speed;
        const double ratio = _in->rate_hz / rate_hz;
        const long double position = static_cast<long double>(_next_read) * ratio;
        const int64_t first = static_cast<int64_t>(position) - taps / 2 + 1;
        std::vector<Sample> sent(count * ratio + taps + 2);
        bool has_signal = false;
        for (size_t n = 0; n < sent.size(); n++) {
            const int64_t number = (first + n) / buffer_samples;
            if (_in->numbers[number % ring_buffers] == number) {
                sent[n] = _in->samples[number % ring_buffers][(first + n) % buffer_samples];
                has_signal = true;
            }
        }
        const double offset_hz = _in->lo_hz - _lo_hz[SOAPY_SDR_RX] * _speed;
        if (!has_signal || std::abs(offset_hz) > rate_hz / 2) return;
        const auto step = std::polar(1.0, 2 * M_PI * offset_hz / rate_hz);
        double at = position - std::floor(position);
        for (size_t n = 0; n < count; n++, at += ratio) {
            const size_t whole = at;
            const auto& weights = _sinc[static_cast<int>((at - whole) * fractions)];
            Sample sum;
            for (int tap = 0; tap < taps; tap++) sum += weights[tap] * sent[whole + tap];
            _phase *= step;
            samples[n] = sum * Sample(_phase);
        }
    }

    Ring* _out;
    Ring* _in;
    double _speed;
    double _pace;
    int64_t _buffers;
    double _loss_db;
    double _rate_hz = 1e6;
    // These are indexed by the direction.
    double _lo_hz[2] = {};
    double _gain_db[2] = {};
    std::vector<Sample> _filling;
    int64_t _next_buffer = 0;
    int64_t _next_read = 0;
    std::mt19937 _random{1};
    std::vector<Sample> _noise;
    std::array<std::array<float, taps>, fractions> _sinc;
    std::complex<double> _phase = 1;
};

SoapySDR::KwargsList find(const Kwargs& args) {
    return args.count("send_to") ? SoapySDR::KwargsList{args} : SoapySDR::KwargsList{};
}

SoapySDR::Device* make(const Kwargs& args) { return new Untimed(args); }

const SoapySDR::Registry registration("untimed", find, make, SOAPY_SDR_ABI_VERSION);

}  // namespace
