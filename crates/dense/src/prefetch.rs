//! Software prefetching, so that cache misses overlap.
//!
//! A repair spends nearly all its time on random reads of a hundred nanoseconds or more. Prefetched
//! a few dozen at a time, they overlap. So hot loops work in *stages* of [`STAGE`] items: one pass
//! prefetches their addresses, and the next reads them.

/// The items of one stage: enough to keep the memory busy, and few enough to stay in the cache.
pub const STAGE: usize = 64;

const LINE_BYTES: usize = 64;

/// Starts to load `item` into the cache. It changes nothing else.
#[inline(always)]
#[allow(unsafe_code)]
pub fn prefetch<T>(item: &T) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch is only a hint, which never faults, and every x86-64 processor has SSE.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(std::ptr::from_ref(item).cast());
    }
    #[cfg(target_arch = "aarch64")]
    // SAFETY: PRFM is only a hint, which never faults and changes no register.
    unsafe {
        std::arch::asm!(
            "prfm pldl1keep, [{address}]",
            address = in(reg) std::ptr::from_ref(item),
            options(nostack, readonly, preserves_flags),
        );
    }
    #[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
    let _ = item;
}

/// Starts to load `items[index]`, if there is one.
#[inline(always)]
pub fn prefetch_at<T>(items: &[T], index: usize) {
    if let Some(item) = items.get(index) {
        prefetch(item);
    }
}

/// Starts to load the first `lines` cache lines of `items`.
#[inline(always)]
pub fn prefetch_lines<T>(items: &[T], lines: usize) {
    items.iter().step_by((LINE_BYTES / size_of::<T>()).max(1)).take(lines).for_each(prefetch);
}
