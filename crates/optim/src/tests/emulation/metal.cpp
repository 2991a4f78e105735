// What CubeCL's Metal needs of its compiler.

#include "harness.h"

#define device
#define constant const
#define thread
#define threadgroup
#define threadgroup_barrier(flags) barrier()

namespace metal {
template <class T, size_t N> using array = T[N];
using half = F16;
using bfloat = Bf16;
float sqrt(float value) { return __builtin_sqrtf(value); }
float abs(float value) { return __builtin_fabsf(value); }
float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
template <class To, class From> To as_type(From from) { return bits_as<To>(from); }

#include SOURCE
} // namespace metal

#define threadgroup_position_in_grid group_index
#define threadgroups_per_grid group_count
#define thread_index_in_threadgroup thread_index.x

static metal::info_st info;

template <size_t... INDEX> static void call(std::index_sequence<INDEX...>) {
  metal::KERNEL(buffers[INDEX]..., &info, BUILTINS);
}

int main() {
  run(info, [] { call(std::make_index_sequence<BUFFERS>()); });
}
