// Runs a launch on the CPU. Each thread of a workgroup is a fiber, which yields at a barrier.

#include <cstdio>
#include <cstdlib>
#include <sys/mman.h>
#include <ucontext.h>
#include <utility>

struct uint3 {
  unsigned x, y, z;
  unsigned operator[](int axis) const { return axis == 0 ? x : axis == 1 ? y : z; }
};

constexpr unsigned THREADS = 64;
static uint3 group_index, group_count, thread_index;
static ucontext_t scheduler, fibers[THREADS];

static void barrier() { swapcontext(&fibers[thread_index.x], &scheduler); }

template <class To, class From> static To bits_as(From from) { return __builtin_bit_cast(To, from); }

// Casts round towards zero, which a driver may do, so a kernel must have rounded the value itself.
struct Bf16 {
  unsigned short bits;
  Bf16() = default;
  Bf16(float value) : bits(bits_as<unsigned>(value) >> 16) {}
  operator float() const { return bits_as<float>(unsigned(bits) << 16); }
};

struct F16 {
  unsigned short bits;
  F16() = default;
  F16(float value) {
    unsigned all = bits_as<unsigned>(value), exponent = all >> 23 & 255, mantissa = all & 0x7fffff;
    bits = all >> 16 & 0x8000;
    if (exponent == 255) bits |= 0x7c00 | (mantissa != 0) << 9;
    else if (exponent > 142) bits |= 0x7bff;
    else if (exponent > 112) bits |= (exponent - 112) << 10 | mantissa >> 13;
    else if (exponent > 102) bits |= (mantissa | 1 << 23) >> (126 - exponent);
  }
  operator float() const {
    unsigned exponent = bits >> 10 & 31, mantissa = bits & 1023;
    unsigned size = exponent == 0 ? bits_as<unsigned>(mantissa * 0x1p-24f)
                                  : (exponent == 31 ? 255 : exponent + 112) << 23 | mantissa << 13;
    return bits_as<float>(size | unsigned(bits >> 15) << 31);
  }
};

// Becomes the pointer that the kernel wants.
struct Buffer {
  void *bytes;
  unsigned size;
  template <class T> operator T *() const { return static_cast<T *>(bytes); }
};

static Buffer buffers[BUFFERS];
static void (*thread_body)();
static unsigned finished;

static void read(void *to, size_t bytes) {
  if (fread(to, 1, bytes, stdin) != bytes) exit(1);
}

// Memory whose end is at a page that cannot be touched, since CubeCL checks none of these indices.
static void *fenced(size_t bytes) {
  size_t page = 4096, aligned = (bytes + 15) / 16 * 16, open = (aligned + page - 1) / page * page;
  char *start = static_cast<char *>(mmap(nullptr, open + page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0));
  mprotect(start, open, PROT_READ | PROT_WRITE);
  return start + open - aligned;
}

template <class Info> static void run(Info &info, void (*body)()) {
  group_count = {0, 1, 1};
  read(&group_count.x, 4);
  read(info.scalars_u32, 4 * WHOLES);
#if REALS
  read(info.scalars_f32, 4 * REALS);
#endif
  for (unsigned index = 0; index < BUFFERS; index++) {
    read(&buffers[index].size, 4);
    read(&info.static_meta[index], 4);
  }
  for (Buffer &buffer : buffers) read(buffer.bytes = fenced(buffer.size), buffer.size);

  alignas(64) static char stacks[THREADS][1 << 16];
  thread_body = body;
  for (ucontext_t &fiber : fibers) getcontext(&fiber);
  // Backwards, so that nothing can rely on an order of the workgroups.
  for (group_index.x = group_count.x; group_index.x--;) {
    for (unsigned thread = 0; thread < THREADS; thread++) {
      fibers[thread].uc_stack = {stacks[thread], 0, sizeof stacks[thread]};
      fibers[thread].uc_link = &scheduler;
      makecontext(&fibers[thread], [] { thread_body(), finished++; }, 0);
    }
    for (finished = 0; finished == 0;) {
      for (thread_index.x = 0; thread_index.x < THREADS; thread_index.x++) swapcontext(&scheduler, &fibers[thread_index.x]);
    }
    // Some threads wait at a barrier that the others have not met.
    if (finished != THREADS) exit(2);
  }
  for (Buffer &buffer : buffers) fwrite(buffer.bytes, 1, buffer.size, stdout);
}
