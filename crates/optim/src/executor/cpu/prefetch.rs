//! Asks for memory ahead of the loop. The processor's own prefetcher stops at every page boundary,
//! which costs a tenth of the speed once the tensors no longer fit any cache.

/// In a smaller parameter it gains nothing.
#[cfg(target_arch = "x86_64")]
const LEAST_ELEMENTS: usize = 1 << 22;

#[derive(Clone, Copy)]
pub(crate) struct Prefetch {
    #[cfg(target_arch = "x86_64")]
    sse: pulp::x86::V1,
}

impl Prefetch {
    /// `None` where it does not pay, or has not been measured to.
    pub fn for_parameter(_elements: usize) -> Option<Self> {
        #[cfg(target_arch = "x86_64")]
        if _elements >= LEAST_ELEMENTS {
            return pulp::x86::V1::try_new().map(|sse| Self { sse });
        }
        None
    }

    #[inline(always)]
    pub fn beyond<T>(self, _element: &T) {
        #[cfg(target_arch = "x86_64")]
        {
            const BYTES_AHEAD: usize = 1024;
            let address = std::ptr::from_ref(_element)
                .cast::<i8>()
                .wrapping_add(BYTES_AHEAD);
            self.sse
                .sse
                ._mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(address);
        }
    }
}
