#include <gnuradio/zakotfs/simd.h>
#include <gnuradio/zakotfs/zak_transform.h>

#include <cstdio>
#include <vector>

int main() {
    std::vector<gr::zakotfs::cfloat> frame(4, 1.0f);
    gr::zakotfs::ZakTransform(4, 1).idfzt(frame, frame);
    std::printf("%g %g %s\n", frame[0].real(), std::abs(frame[1]),
                gr::zakotfs::simd_backend().c_str());
}
