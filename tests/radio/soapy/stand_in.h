// What the stand-ins for libhackrf and librtlsdr share: their settings, their log and their clock.
#pragma once

#include <algorithm>
#include <chrono>
#include <cmath>
#include <complex>
#include <cstdio>
#include <cstdlib>
#include <fstream>
#include <random>
#include <string>
#include <thread>
#include <vector>

namespace stand_in {

using Sample = std::complex<float>;
using Clock = std::chrono::steady_clock;

// A test passes each setting as an environment variable whose name starts with STAND_IN_.
inline std::string text(const std::string& name) {
    const char* value = std::getenv(("STAND_IN_" + name).c_str());
    return value ? value : "";
}

inline double number(const std::string& name, double otherwise) {
    return text(name).empty() ? otherwise : std::stod(text(name));
}

inline void note(const std::string& key, double value) {
    std::ofstream log(text("LOG"), std::ios::app);
    log.precision(15);
    log << key << ' ' << value << '\n';
}

// This waits until a device that started at `start` has moved `samples`. PACE slows the clock.
inline void await(Clock::time_point start, double samples, double rate_hz) {
    const std::chrono::duration<double> elapsed(samples / rate_hz / number("PACE", 1));
    std::this_thread::sleep_until(start + std::chrono::duration_cast<Clock::duration>(elapsed));
}

// This is a receiver's front end. Its input is the file AIR, which holds the signal around
// AIR_HZ as complex floats, already at this receiver's true sample rate. REPLAY repeats it.
class Receiver {
public:
    Receiver() : _air(text("AIR"), std::ios::binary), _noise(1 << 16) {
        std::normal_distribution<float> normal(0, 1);
        for (auto& each : _noise) each = {normal(_random), normal(_random)};
    }

    // This returns I and Q in steps of the 8-bit converter, from -128 to 127.
    std::vector<int> next(size_t count, double lo_hz, double rate_hz, double gain) {
        std::vector<Sample> signal(count);
        _air.read(reinterpret_cast<char*>(signal.data()), count * sizeof(Sample));
        if (!_air && number("REPLAY", 0)) {
            _air.clear();
            _air.seekg(0);
        }
        const double speed = 1 + number("PPM", 0) * 1e-6;
        const double turns = (number("AIR_HZ", 0) - lo_hz * speed) / (rate_hz * speed);
        const auto step = std::polar(1.0, 2 * M_PI * turns);
        const Sample dc(5.3f, -3.1f);
        std::vector<int> parts(2 * count);
        size_t place = _random();
        for (size_t n = 0; n < count; n++) {
            _phase *= step;
            const Sample value =
                signal[n] * Sample(_phase * (128 * gain)) + dc + _noise[place++ % _noise.size()];
            parts[2 * n] = std::clamp<int>(std::lrint(value.real()), -128, 127);
            parts[2 * n + 1] = std::clamp<int>(std::lrint(value.imag()), -128, 127);
        }
        return parts;
    }

private:
    std::ifstream _air;
    std::mt19937 _random{1};
    std::vector<Sample> _noise;
    std::complex<double> _phase = 1;
};

}  // namespace stand_in
