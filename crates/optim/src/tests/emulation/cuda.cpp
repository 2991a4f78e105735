// What CubeCL's CUDA C++ needs of its compiler.

#include "harness.h"

#define __device__
#define __global__
#define __shared__
#define __grid_constant__
#define __launch_bounds__(threads)
#define __align__(bytes) __attribute__((aligned(bytes)))
#define __syncthreads barrier
#define blockIdx group_index
#define gridDim group_count
#define threadIdx thread_index

namespace cuda {
using __half = F16;
using __nv_bfloat16 = Bf16;
float sqrt(float value) { return __builtin_sqrtf(value); }
float fabs(float value) { return __builtin_fabsf(value); }
float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }

#include SOURCE
} // namespace cuda

static cuda::info_st info;

template <size_t... INDEX> static void call(std::index_sequence<INDEX...>) { cuda::KERNEL(buffers[INDEX]..., info); }

int main() {
  run(info, [] { call(std::make_index_sequence<BUFFERS>()); });
}
