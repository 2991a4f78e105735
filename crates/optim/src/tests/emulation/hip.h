// What CubeCL's HIP needs of ROCm's headers, so that a plain clang can count its registers.

#define __device__ __attribute__((device))
#define __global__ __attribute__((global))
#define __shared__ __attribute__((shared))
#define __launch_bounds__(threads) __attribute__((amdgpu_flat_work_group_size(1, threads)))
#define __align__(bytes) __attribute__((aligned(bytes)))

using size_t = unsigned long;
using __half = _Float16;

struct __hip_bfloat16 {
  unsigned short bits;
  __hip_bfloat16() = default;
  __device__ __hip_bfloat16(float value) : bits(__builtin_bit_cast(unsigned, value) >> 16) {}
  __device__ operator float() const { return __builtin_bit_cast(float, unsigned(bits) << 16); }
};

struct dim3 {
  unsigned x, y, z;
};

#define AXES(of) (dim3{__builtin_amdgcn_##of##_x(), __builtin_amdgcn_##of##_y(), __builtin_amdgcn_##of##_z()})
#define blockIdx AXES(workgroup_id)
#define threadIdx AXES(workitem_id)
#define gridDim AXES(grid_size)

__device__ inline void __syncthreads() {
  __builtin_amdgcn_fence(__ATOMIC_SEQ_CST, "workgroup");
  __builtin_amdgcn_s_barrier();
}
__device__ inline float sqrt(float value) { return __builtin_sqrtf(value); }
__device__ inline float fabs(float value) { return __builtin_fabsf(value); }
__device__ inline float fma(float a, float b, float c) { return __builtin_fmaf(a, b, c); }
