//! Asks for memory ahead of the loop. The processor's own prefetcher stops at every page boundary,
//! and a model's tensors are in no cache, however small each is.

const BYTES_AHEAD: usize = 1536;

#[derive(Clone, Copy)]
pub(crate) struct Prefetch {
    #[cfg(target_arch = "x86_64")]
    sse: pulp::x86::V1,
}

impl Prefetch {
    /// It does nothing where it has not been measured to pay.
    pub fn new() -> Self {
        Self {
            #[cfg(target_arch = "x86_64")]
            sse: pulp::x86::V1::try_new().expect("every x86-64 processor has SSE"),
        }
    }

    /// What lies as far after `element` as the loop gets while memory answers.
    #[inline(always)]
    pub fn beyond<T>(self, element: &T) {
        self.lines(
            std::ptr::from_ref(element).wrapping_byte_add(BYTES_AHEAD),
            size_of::<T>(),
        );
    }

    /// The address may be any: nothing is read from it.
    #[inline(always)]
    pub fn lines<T>(self, _start: *const T, _bytes: usize) {
        #[cfg(target_arch = "x86_64")]
        for line in 0.._bytes.div_ceil(64) {
            let address = _start.cast::<i8>().wrapping_add(64 * line);
            self.sse
                .sse
                ._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
        }
    }
}
